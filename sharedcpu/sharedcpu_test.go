package sharedcpu

import (
	"math"
	"runtime"
	"testing"
	"testing/fstest"
	"time"
)

func TestQuotaIsTheTightestOnThePathToTheRoot(t *testing.T) {
	for name, c := range map[string]struct {
		files map[string]string
		want  float64
	}{
		"no cgroup": {nil, math.Inf(1)},
		"no quota":  {map[string]string{"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/cpu.max": "max 100000\n"}, math.Inf(1)},
		"garbage":   {map[string]string{"proc/self/cgroup": "x\n0::y\n0::/\n", "sys/fs/cgroup/cpu.max": "1 0"}, math.Inf(1)},
		"version 2, on a parent": {map[string]string{
			"proc/self/cgroup":              "0::/pod/app\n",
			"sys/fs/cgroup/pod/cpu.max":     "50000 100000\n",
			"sys/fs/cgroup/pod/app/cpu.max": "200000 100000\n",
		}, 0.5},
		"version 1, mounted at the container": {map[string]string{
			"proc/self/cgroup":                    "5:cpuset:/\n4:cpu,cpuacct:/docker/abc\n",
			"sys/fs/cgroup/cpu/cpu.cfs_quota_us":  "150000\n",
			"sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n",
		}, 1.5},
	} {
		root := fstest.MapFS{}
		for path, text := range c.files {
			root[path] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := cgroupQuota(root); got != c.want {
			t.Errorf("%s: quota = %v, want %v", name, got, c.want)
		}
	}
}

func TestCoresFollowGOMAXPROCSButNotPastTheMachine(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	if got := Cores(); got <= 0 || got > 1 {
		t.Errorf("cores = %v with GOMAXPROCS 1", got)
	}
	runtime.GOMAXPROCS(runtime.NumCPU() + 3)
	if got, want := Cores(), min(float64(runtime.NumCPU()), quota()); got != want {
		t.Errorf("cores = %v, want %v", got, want)
	}
}

func TestMissingOrCoarseClockIsNotUsed(t *testing.T) {
	for name, c := range map[string]struct {
		tick    time.Duration
		every   int
		present bool
		want    bool
	}{
		"fine":    {time.Microsecond, 1, true, true},
		"missing": {time.Microsecond, 1, false, false},
		"still":   {0, 1, true, false},
		"coarse":  {4 * time.Millisecond, 20, true, false},
	} {
		reads := 0
		cost, usable := calibrate(func() (time.Duration, bool) {
			reads++
			return time.Duration(reads/c.every) * c.tick, c.present
		})
		if usable != c.want || usable && cost != c.tick {
			t.Errorf("%s: cost %v, usable %t", name, cost, usable)
		}
	}
}

func TestProbeCountsItsOwnGoroutineAndNoOther(t *testing.T) {
	if !CanProbe() {
		t.Skip("this system has no fine thread clock")
	}
	const work = 20 * time.Millisecond
	waiter, _ := StartProbe()
	spent := make(chan time.Duration)
	go func() {
		worker, _ := StartProbe()
		for now := worker.start; now < worker.start+work; {
			now, _ = threadTime()
		}
		spent <- worker.Stop()
	}()
	worked, waited := <-spent, waiter.Stop()
	if worked < work-coarseClock || waited > worked/2 {
		t.Errorf("the worker used %v and the waiter %v", worked, waited)
	}
	if total, ok := ProcessTime(); !ok || total < worked {
		t.Errorf("the process used %v, and one goroutine %v", total, worked)
	}
}

func TestProbesInFlightAreBounded(t *testing.T) {
	if !CanProbe() {
		t.Skip("this system has no fine thread clock")
	}
	started := 0
	for range 2 * maxProbes {
		if p, ok := StartProbe(); ok {
			started++
			defer p.Stop()
		}
	}
	if started != maxProbes {
		t.Errorf("started %d probes, want %d", started, maxProbes)
	}
}

func TestRunQueueSeesGoroutinesThatWaitForACore(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	most, everIdle := 0, false
	for range 5 { // A preemption can empty the queue before it is read.
		for range 50 {
			go func() {}()
		}
		runnable, idle := RunQueue()
		most, everIdle = max(most, runnable), everIdle || idle && runnable > 0
	}
	if most < 50 || everIdle {
		t.Errorf("saw %d runnable at most; idle beside them: %t", most, everIdle)
	}
}

func TestSharesAreMaxMinFair(t *testing.T) {
	for _, c := range []struct{ wants, shares []float64 }{
		{[]float64{9}, []float64{6}},
		{[]float64{1, 2}, []float64{4, 5}},
		{[]float64{9, 9, 9}, []float64{2, 2, 2}},
		{[]float64{1, 9, 9}, []float64{2.5, 2.5, 2.5}},
		{[]float64{1, 9}, []float64{5, 5}},
	} {
		var l ledger
		tenants := make([]Tenant, len(c.wants))
		for round := range 3 {
			for i := range tenants {
				others, share := l.claim(&tenants[i], 1, c.wants[i], 6)
				if round == 2 && (share != c.shares[i] || others != float64(len(tenants)-1)) {
					t.Errorf("wants %v: tenant %d has a share of %v beside %v in use", c.wants, i, share, others)
				}
			}
		}
		for i := 1; i < len(tenants); i++ {
			l.release(&tenants[i])
		}
		if others, share := l.claim(&tenants[0], 1, 9, 6); others != 0 || share != 6 {
			t.Errorf("alone again, the share is %v beside %v in use", share, others)
		}
	}
}
