package sim

import (
	"math"

	"github.com/tandem-pool/tandem/model"
)

type stage struct {
	index      int
	quirks     Quirks // with both distributions filled in
	next       choice
	most       int // workers that a policy may give it; 0 is any number
	workers    gate
	dependency gate
	tally      stageTally
}

func (st *stage) configure(w *World) {
	st.quirks = w.Quirks[st.index]
	if st.quirks.CPU == nil {
		st.quirks.CPU = fit(w.Stages[st.index].CPU)
	}
	if st.quirks.Wait == nil {
		st.quirks.Wait = fit(w.Stages[st.index].Wait)
	}
	st.dependency.limit = orNoLimit(st.quirks.Servers)
	if st.most = w.Stages[st.index].Workers; st.most == model.Unlimited {
		st.most = 0
	}
	switch {
	case w.Routing != nil:
		st.next = newChoice(w.Routing[st.index], 1)
	case st.index+1 < len(w.Stages):
		st.next = choice{{stage: st.index + 1, share: 1}}
	default:
		st.next = nil
	}
}

// resize starts queued jobs at once if there is room. Shrinking takes effect as visits end.
func (s *simulation) resize(st *stage, workers int) {
	st.account(s.now)
	st.workers.limit = workers
	s.grantWorkers(st)
}

func (s *simulation) grantWorkers(st *stage) {
	for j := st.workers.grant(s.clock()); j != nil; j = st.workers.grant(s.clock()) {
		s.unblock(j, granted)
	}
}

func (s *simulation) release(st *stage) {
	st.account(s.now)
	st.workers.busy--
	s.grantWorkers(st)
	s.admitQueued() // The next job of a flow may have lacked only this worker.
}

// enter asks for a worker of the job's stage.
func (s *simulation) enter(j *job) {
	if j.givesUp() {
		s.leave(j)
		return
	}
	j.stage.account(s.now)
	if j.stage.workers.take() {
		s.beginVisit(j)
	} else {
		s.block(j, &j.stage.workers.queue, s.budget(j))
	}
}

func (s *simulation) beginVisit(j *job) {
	if j.givesUp() {
		s.release(j.stage)
		s.leave(j)
		return
	}
	j.step, j.work = computing, j.stage.quirks.CPU(j.random)
	s.control.visitBegins(j)
	j.last = j.stage.index
	s.compute(j)
}

func (s *simulation) beginWait(j *job) {
	st := j.stage
	if j.outcome == Done && st.quirks.Failures > 0 && j.random.Float64() < st.quirks.Failures {
		j.outcome = Failed
	}
	if j.wait = st.quirks.Wait(j.random); j.wait == 0 || j.givesUp() {
		j.wait = 0
		s.endVisit(j)
		return
	}
	if st.dependency.take() {
		s.serve(j)
	} else {
		st.dependency.queue.push(j, 0, 0)
	}
	s.cpu.yield()
}

// serve starts the clock on a call that the dependency has taken up.
func (s *simulation) serve(j *job) {
	quirks, crowd := &j.stage.quirks, float64(j.stage.dependency.queue.Len())
	end := s.now + j.wait*(1+quirks.Crowding*crowd)
	if quirks.Bunch > 0 {
		end = math.Ceil(end/quirks.Bunch) * quirks.Bunch
	}
	s.agenda.set(&j.wake, end)
}

func (s *simulation) serveCalls(st *stage) {
	for j := st.dependency.grant(s.clock()); j != nil; j = st.dependency.grant(s.clock()) {
		s.serve(j)
	}
}

func (s *simulation) endWait(j *job) {
	j.stage.dependency.busy--
	s.serveCalls(j.stage)
	s.unblock(j, returning)
}

func (s *simulation) endVisit(j *job) {
	st := j.stage
	s.control.visitEnds(j)
	st.tally.visits++
	s.release(st)
	if next := st.next.pick(j.random); next == exit {
		s.leave(j)
	} else {
		j.stage = s.stages[next]
		s.enter(j)
	}
}
