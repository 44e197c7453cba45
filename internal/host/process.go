package host

import (
	"runtime/metrics"

	"github.com/tandem-pool/tandem/internal/memory"
	"github.com/tandem-pool/tandem/internal/platform"
)

const (
	// fatalThreads is where Go ends a program. A program can change that with
	// debug.SetMaxThreads, but nothing reads the setting without also changing it.
	fatalThreads = 10_000
	// blockedShare of the threads may be blocked. Running out is fatal, where a lack
	// of descriptors is only an error, and the count leaves out the threads that run
	// Go code or are locked to a goroutine.
	blockedShare = 0.5
)

// process is the host that this program runs on.
var process = New(Readers{
	Heap:        memory.ProcessReader(),
	Descriptors: readDescriptors,
	Threads:     newThreadReader(platform.TaskLimit),
})

func readDescriptors() Count {
	open, limit := platform.Descriptors()
	return Count{Used: float64(open), Limit: float64(limit)}
}

// newThreadReader counts the goroutines in a system call or in C, each of which
// has a thread. The number of threads would not do: Go keeps those that fall idle,
// so it says what was once needed and not what is free.
func newThreadReader(cgroupLimit func() int64) func() Count {
	sample := []metrics.Sample{{Name: "/sched/goroutines/not-in-go:goroutines"}}
	return func() Count {
		limit := cgroupLimit()
		if limit == 0 || limit > fatalThreads {
			limit = fatalThreads
		}
		metrics.Read(sample)
		return Count{Used: float64(sample[0].Value.Uint64()), Limit: blockedShare * float64(limit)}
	}
}
