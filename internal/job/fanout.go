package job

import "github.com/tandem-pool/tandem/internal/limiter"

// widestFanOut is about a page of results. A request's tasks beyond that many are a batch.
const widestFanOut = 100

// noteFanOut marks a task as refusable if it is one of the first that a request starts. Calls that a request makes
// side by side are no more a backlog than if it made them in turn, and with errgroup they had no limit.
// parent may be nil.
func (t *task) noteFanOut(parent *scope) {
	if parent == nil || parent.job.is(async) || parent.job.tasksStarted() >= widestFanOut || !parent.canBeRefused() {
		return
	}
	requests := &t.entry.first.fanOuts
	number := parent.job.countTask()
	if number == 1 && requests.Load() < widestFanOut {
		requests.Add(1)
	}
	// A lone job may be a long batch with a deadline, so only a stage that many have used lets the widest fan-out start at once.
	if number <= limiter.FirstLimit*max(1, requests.Load()) {
		t.flags.Or(refusable)
	}
}
