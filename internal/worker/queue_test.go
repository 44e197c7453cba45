package worker

import (
	"slices"
	"testing"
	"testing/synctest"
)

func always() bool { return true }

func pop(q *Queue[string, int], at *Cursor[int], admit func() bool) (job int, ok bool) {
	ok = q.Pop(at, &job, admit)
	return job, ok
}

type owner struct{ sharded bool }

func (owner) Run()            {}
func (o owner) Sharded() bool { return o.sharded }

func filled(o owner, jobs int) *Queue[string, int] {
	q := new(Queue[string, int])
	q.Init(new(Set), o)
	for i := range jobs {
		q.Push("a", i, 0)
	}
	return q
}

func TestFollowersKeepOrderUnlessTheOwnerIsSharded(t *testing.T) {
	const jobs = 5*chunkSize + 3
	for _, sharded := range []bool{false, true} {
		q := filled(owner{sharded}, jobs)
		var followers [2]Cursor[int]
		var popped []int
		for i := 0; q.Len() > 0; i++ {
			job, ok := pop(q, &followers[i%2], always)
			if !ok {
				t.Fatalf("a follower found none of %d jobs", q.Len())
			}
			popped = append(popped, job)
		}
		if slices.IsSorted(popped) == sharded {
			t.Errorf("sharded is %v, and the jobs left as %v", sharded, popped)
		}
		if slices.Sort(popped); len(popped) != jobs || len(slices.Compact(popped)) != jobs {
			t.Errorf("sharded is %v, and jobs were lost or doubled", sharded)
		}
	}
}

func TestLeaderTakesOverTheChunkOfAFollowerThatBlocks(t *testing.T) {
	q := filled(owner{sharded: true}, 3*chunkSize)
	var blocked, running, leader Cursor[int]
	pop(q, &running, always)
	for range chunkSize { // The rest of the first chunk, and one of the second.
		pop(q, &blocked, always)
	}
	if got, _ := pop(q, &running, always); got != 2*chunkSize {
		t.Errorf("the other follower took job %d, not the first of a chunk of its own", got)
	}
	if got, _ := pop(q, &leader, always); got != chunkSize+1 {
		t.Errorf("the leader took job %d, not the oldest", got)
	}
	q.Drain()
	if got, ok := pop(q, &blocked, always); ok {
		t.Errorf("job %d was drained, and then popped", got)
	}
}

func TestQueueKeepsOrderAndHasOneLeaderWhileItHoldsAnything(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var set Set
		var q Queue[string, int]
		q.Init(&set, owner{})
		var at Cursor[int]
		const jobs = 3*chunkSize + 7
		if q.TryPush("a", new(0)) || !q.Push("a", 0, jobs-1) || q.TryPush("b", new(0)) || q.Push("b", 0, 1) {
			t.Fatal("the queue took a job with no room or of another kind")
		}
		for i := 1; q.TryPush("a", new(i)); {
			i++
		}
		if _, ok := pop(&q, &at, func() bool { return false }); ok || q.Len() != jobs || set.Running() != 1 {
			t.Fatalf("it holds %d jobs, and has had %d leaders", q.Len(), set.Running())
		}
		for want := range chunkSize + 1 {
			if got, _ := pop(&q, &at, always); got != want {
				t.Fatalf("popped %d, want %d", got, want)
			}
		}
		if q.HandOn(); set.Running() != 2 || !q.Contains(func(i int) bool { return i == jobs-1 }) || q.Contains(func(i int) bool { return i == 0 }) {
			t.Error("the jobs that are left have no leader, or are not the right ones")
		}
		if rest := q.Drain(); len(rest) != jobs-chunkSize-1 || !slices.IsSorted(rest) {
			t.Errorf("drained %v", rest)
		}
		if q.HandOn(); set.Running() != 2 || !q.Push("b", 0, 0) {
			t.Error("an empty queue kept its leader or its kind")
		}
	})
}
