package main

import (
	"fmt"
	"io"
	"runtime"
	"runtime/metrics"
	"slices"
)

// What a flat figure may still gain. Over 50 million jobs the heap's slack is
// less than a byte for every forty.
const (
	growthShare    = 0.10
	heapSlack      = 1 << 20
	goroutineSlack = 128 // idle pool goroutines come and go by the hundred
	threadSlack    = 4
)

type sample struct{ heap, goroutines, threads uint64 }

func (s sample) String() string {
	return fmt.Sprintf("heap %6.2f MiB  goroutines %4d  threads %3d", float64(s.heap)/(1<<20), s.goroutines, s.threads)
}

func sampleProcess() sample {
	runtime.GC()
	runtime.GC() // the second empties sync.Pool's victim cache
	read := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/sched/threads/total:threads"}}
	metrics.Read(read)
	return sample{read[0].Value.Uint64(), uint64(runtime.NumGoroutine()), read[1].Value.Uint64()}
}

// judgeGrowth compares the medians of the first and the last third of the samples.
func judgeGrowth(out io.Writer, samples []sample) error {
	third := len(samples) / 3
	if third == 0 {
		fmt.Fprintln(out, "too short to judge growth")
		return nil
	}
	early, late := medians(samples[:third]), medians(samples[len(samples)-third:])
	fmt.Fprintf(out, "first third: %v\nlast third:  %v\n", early, late)
	grew := func(from, to, slack uint64) bool { return float64(to) > (1+growthShare)*float64(from)+float64(slack) }
	if grew(early.heap, late.heap, heapSlack) || grew(early.goroutines, late.goroutines, goroutineSlack) || grew(early.threads, late.threads, threadSlack) {
		return fmt.Errorf("the process grew from %v to %v", early, late)
	}
	fmt.Fprintln(out, "heap, goroutines and threads are flat")
	return nil
}

func medians(samples []sample) sample {
	var heap, goroutines, threads []uint64
	for _, s := range samples {
		heap, goroutines, threads = append(heap, s.heap), append(goroutines, s.goroutines), append(threads, s.threads)
	}
	median := func(values []uint64) uint64 {
		slices.Sort(values)
		return values[len(values)/2]
	}
	return sample{median(heap), median(goroutines), median(threads)}
}
