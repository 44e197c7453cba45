package cgroup

import (
	"math"
	"testing"
	"testing/fstest"
)

const (
	groups = "proc/self/cgroup"
	mounts = "proc/self/mountinfo"
	usual  = "1 0 8:1 / / rw - ext4 /dev/sda rw\n30 1 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n"
)

func TestLimitsAreTheTightestOnThePathToTheMount(t *testing.T) {
	none := math.Inf(1)
	for name, c := range map[string]struct {
		files map[string]string
		cores float64
		bytes int64
	}{
		"no cgroup": {nil, none, 0},
		"no limits": {map[string]string{
			groups: "0::/\n", mounts: usual, "sys/fs/cgroup/cpu.max": "max 100000\n", "sys/fs/cgroup/memory.max": "max\n",
		}, none, 0},
		"garbage": {map[string]string{
			groups: "x\n0::y\n0::/\n", mounts: "-\n - \n1 - cgroup2\n" + usual, "sys/fs/cgroup/cpu.max": "1 0", "sys/fs/cgroup/memory.max": "1e3",
		}, none, 0},
		"version 2, on a parent": {map[string]string{
			groups: "0::/pod/app\n", mounts: usual,
			"sys/fs/cgroup/pod/cpu.max": "50000 100000\n", "sys/fs/cgroup/pod/app/cpu.max": "200000 100000\n",
			"sys/fs/cgroup/pod/memory.high": "4096\n", "sys/fs/cgroup/pod/app/memory.max": "8192\n",
		}, 0.5, 4096},
		"version 2, mounted elsewhere": {map[string]string{
			groups: "0::/app\n", mounts: `30 1 0:26 / /run/my\040groups rw - cgroup2 none rw`,
			"run/my groups/app/cpu.max": "25000 100000\n", "run/my groups/app/memory.max": "8192\n",
		}, 0.25, 8192},
		"version 1, mounted elsewhere at the container, beside version 2": {map[string]string{
			groups: "6:memory:/docker/abc\n5:cpuset:/\n4:cpu,cpuacct:/docker/abc\n0::/\n",
			mounts: usual + "31 1 0:27 /docker/abc /cg/c rw - cgroup cgroup rw,cpu,cpuacct\n" +
				"32 1 0:28 / /cg/set rw - cgroup cgroup rw,cpuset\n33 1 0:29 /docker /cg/m rw - cgroup cgroup rw,memory\n",
			"cg/c/cpu.cfs_quota_us": "150000\n", "cg/c/cpu.cfs_period_us": "100000\n",
			"cg/set/cpu.max": "1 100", "sys/fs/cgroup/cpu.max": "1 100",
			"cg/m/abc/memory.limit_in_bytes": "8192\n", "cg/m/memory.limit_in_bytes": "9223372036854771712\n",
		}, 1.5, 8192},
		"version 1 without limits": {map[string]string{
			groups: "4:cpu,memory:/\n", mounts: "31 1 0:27 / /cg rw - cgroup cgroup rw,cpu,memory\n",
			"cg/cpu.cfs_quota_us": "-1\n", "cg/cpu.cfs_period_us": "100000\n", "cg/memory.limit_in_bytes": "9223372036854771712\n",
		}, none, 0},
		"version 1, on a parent that is not mounted": {map[string]string{
			groups: "4:memory:/task/app\n", mounts: "31 1 0:27 /task/app /cg rw - cgroup cgroup rw,memory\n",
			"cg/memory.limit_in_bytes": "9223372036854771712\n",
			"cg/memory.stat":           "cache 12\nhierarchical_memory_limit 8192\nhierarchical_memsw_limit 4096\n",
		}, none, 8192},
		"version 1, with no limit on any parent": {map[string]string{
			groups: "4:memory:/\n", mounts: "31 1 0:27 / /cg rw - cgroup cgroup rw,memory\n",
			"cg/memory.stat": "cache 12\nhierarchical_memory_limit 9223372036854771712\n",
		}, none, 0},
		"another group's mount": {map[string]string{
			groups: "0::/app2\n", mounts: "30 1 0:26 /app /cg rw - cgroup2 none rw\n", "cg/cpu.max": "1 100",
		}, none, 0},
		"outside the namespace": {map[string]string{groups: "0::/../other\n", mounts: usual, "sys/fs/cgroup/cpu.max": "1 100"}, none, 0},
	} {
		root := fstest.MapFS{}
		for path, text := range c.files {
			root[path] = &fstest.MapFile{Data: []byte(text)}
		}
		if cores, bytes := CPUQuota(root), MemoryLimit(root); cores != c.cores || bytes != c.bytes {
			t.Errorf("%s: %v cores and %d bytes, want %v and %d", name, cores, bytes, c.cores, c.bytes)
		}
	}
}

func TestTheTaskLimitMayBeOnAParent(t *testing.T) {
	root := fstest.MapFS{
		groups:                           {Data: []byte("0::/pod/app\n")},
		mounts:                           {Data: []byte(usual)},
		"sys/fs/cgroup/pod/pids.max":     {Data: []byte("1024\n")},
		"sys/fs/cgroup/pod/app/pids.max": {Data: []byte("max\n")},
	}
	got := TaskLimit(root)
	if got != 1024 {
		t.Errorf("the limit is %d, want 1024", got)
	}
}
