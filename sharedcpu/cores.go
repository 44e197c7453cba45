package sharedcpu

import (
	"io/fs"
	"math"
	"os"
	"path"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"time"
)

// quotaLifetime lets a container be resized in place without a file read on
// every call.
const quotaLifetime = 5 * time.Second

var quotaCache struct {
	sync.Mutex
	cores float64
	read  time.Time
}

// Cores returns how many cores the process may use now: the least of
// GOMAXPROCS, the machine's cores and, on Linux, the cgroup's quota, which may
// be a fraction.
func Cores() float64 {
	return min(float64(min(runtime.GOMAXPROCS(0), runtime.NumCPU())), quota())
}

func quota() float64 {
	if runtime.GOOS != "linux" {
		return math.Inf(1)
	}
	quotaCache.Lock()
	defer quotaCache.Unlock()
	if time.Since(quotaCache.read).Abs() > quotaLifetime {
		quotaCache.cores, quotaCache.read = cgroupQuota(os.DirFS("/")), time.Now()
	}
	return quotaCache.cores
}

// cgroupQuota returns the tightest quota on the process's cgroup and its
// ancestors, or +Inf. The runtime reads the same files for GOMAXPROCS, but
// rounds up and never goes below two.
func cgroupQuota(root fs.FS) float64 {
	read := func(dir, name string) string {
		text, _ := fs.ReadFile(root, path.Join(dir, name)) // A missing file is no quota.
		return string(text)
	}
	least := math.Inf(1)
	for line := range strings.Lines(read("proc/self", "cgroup")) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) < 3 || !path.IsAbs(fields[2]) {
			continue
		}
		for group := path.Clean(fields[2]); ; group = path.Dir(group) {
			switch controllers := fields[1]; {
			case controllers == "":
				least = min(least, parseQuota(read("sys/fs/cgroup"+group, "cpu.max")))
			case strings.Contains(","+controllers+",", ",cpu,"):
				dir := "sys/fs/cgroup/cpu" + group
				least = min(least, parseQuota(read(dir, "cpu.cfs_quota_us")+" "+read(dir, "cpu.cfs_period_us")))
			}
			if group == "/" {
				break
			}
		}
	}
	return least
}

// parseQuota reads "quota period", where a quota of "max" or -1 is none.
func parseQuota(text string) float64 {
	fields := strings.Fields(text)
	if len(fields) != 2 {
		return math.Inf(1)
	}
	allowed, _ := strconv.Atoi(fields[0])
	period, _ := strconv.Atoi(fields[1])
	if allowed <= 0 || period <= 0 {
		return math.Inf(1)
	}
	return float64(allowed) / float64(period)
}
