package host

import (
	"sync"
	"syscall"
	"testing"
	"time"
)

func TestGoroutinesBlockedInSystemCallsAreCountedAsThreads(t *testing.T) {
	const blocked = 20
	var pipe [2]int
	err := syscall.Pipe(pipe[:])
	if err != nil {
		t.Fatal(err)
	}
	defer syscall.Close(pipe[0])
	var readers sync.WaitGroup
	defer readers.Wait()
	defer syscall.Close(pipe[1])
	for range blocked {
		readers.Go(func() { _, _ = syscall.Read(pipe[0], make([]byte, 1)) })
	}

	read := newThreadReader(func() int64 { return 0 })
	deadline := time.Now().Add(time.Minute)
	for read().Used < blocked {
		if time.Now().After(deadline) {
			t.Fatalf("counted %v of %d", read().Used, blocked)
		}
		time.Sleep(time.Millisecond)
	}
}
