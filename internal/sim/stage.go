package sim

import "math"

// A gate lets a limited number of jobs in, and queues the rest in order.
type gate struct {
	limit, busy int
	queue       line
}

// take claims a place if one is free. Whoever frees a place or raises the limit
// calls grant, so no place is free while a job queues.
func (g *gate) take() bool {
	if g.busy >= g.limit {
		return false
	}
	g.busy++
	return true
}

// grant gives a free place to the first job in the queue, or returns nil.
func (g *gate) grant() *job {
	if g.queue.length == 0 || !g.take() {
		return nil
	}
	return g.queue.pop()
}

type stage struct {
	index      int
	quirks     Quirks // with both distributions filled in
	next       choice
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
	st.dependency.limit = math.MaxInt
	if st.quirks.Servers > 0 {
		st.dependency.limit = st.quirks.Servers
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
	for j := st.workers.grant(); j != nil; j = st.workers.grant() {
		s.unblock(j, granted)
	}
}

// enter asks for a worker of the job's stage.
func (s *simulation) enter(j *job) {
	if j.outcome != Done {
		s.leave(j)
		return
	}
	j.stage.account(s.now)
	if j.stage.workers.take() {
		s.beginVisit(j)
	} else {
		s.block(j, &j.stage.workers.queue)
	}
}

func (s *simulation) beginVisit(j *job) {
	j.step = computing
	if j.outcome == Done {
		j.work = j.stage.quirks.CPU(j.random)
	}
	s.compute(j)
}

func (s *simulation) beginWait(j *job) {
	st := j.stage
	if j.outcome == Done && st.quirks.Failures > 0 && j.random.Float64() < st.quirks.Failures {
		j.outcome = Failed
	}
	j.wait = st.quirks.Wait(j.random)
	if j.outcome != Done || j.wait == 0 {
		s.endVisit(j)
		return
	}
	if st.dependency.take() {
		s.serve(j)
	} else {
		st.dependency.queue.push(j)
	}
	s.cpu.yield()
}

// serve starts the clock on a call that the dependency has taken up.
func (s *simulation) serve(j *job) {
	quirks, crowd := &j.stage.quirks, float64(j.stage.dependency.queue.length)
	end := s.now + j.wait*(1+quirks.Crowding*crowd)
	if quirks.Bunch > 0 {
		end = math.Ceil(end/quirks.Bunch) * quirks.Bunch
	}
	s.agenda.set(&j.wake, end)
}

func (s *simulation) serveCalls(st *stage) {
	for j := st.dependency.grant(); j != nil; j = st.dependency.grant() {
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
	st.account(s.now)
	st.tally.visits++
	st.workers.busy--
	s.grantWorkers(st)
	if next := st.next.pick(j.random); next == exit {
		s.leave(j)
	} else {
		j.stage = s.stages[next]
		s.enter(j)
	}
}
