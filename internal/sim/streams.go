package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/tandem-pool/tandem/internal/schedule"
)

// A Stream is one kind of job among several, which share the world's stages and deadline.
type Stream struct {
	schedule.Identity
	// Rate is its Poisson arrivals a second. With none it is an endless batch of
	// asynchronous jobs that have no deadline.
	Rate float64
	// Route is the stages that each job visits, in turn.
	Route []int
	// Cost multiplies the CPU of its visits. Zero is 1.
	Cost float64
}

func (c *Config) validateStreams() error {
	for i, stream := range c.Streams {
		unknown := func(stage int) bool { return stage < 0 || stage >= len(c.Stages) }
		if c.Policy == nil && stream.Rate == 0 {
			return fmt.Errorf("stream %d is an endless batch, which needs a Policy", i)
		}
		if !sane(stream.Rate, stream.Cost) || len(stream.Route) == 0 || slices.ContainsFunc(stream.Route, unknown) {
			return fmt.Errorf("stream %d needs a Rate and a Cost of 0 or more, and a Route through the stages", i)
		}
	}
	return nil
}

func (s *simulation) openStreams() {
	for i := range s.config.Streams {
		stream, random := &s.config.Streams[i], s.stream(firstTrafficStream+uint64(i))
		if stream.Rate == 0 {
			s.at(0, func() { s.feedStream(stream, random) })
			continue
		}
		arrival := new(timer)
		arrival.fire = func() {
			s.cpu.ready(s.createJobOf(stream, random))
			s.agenda.set(arrival, s.now+random.ExpFloat64()/stream.Rate)
		}
		s.agenda.set(arrival, random.ExpFloat64()/stream.Rate)
	}
}

func (s *simulation) createJobOf(stream *Stream, seeds *rand.Rand) *job {
	j := s.createJob(stream.Route[0], seeds)
	j.stream, j.identity, j.route = stream, stream.Identity, stream.Route[1:]
	return j
}

// feedStream keeps a backlog of an endless batch at the door.
func (s *simulation) feedStream(stream *Stream, seeds *rand.Rand) {
	const backlog, period = 256, 0.02
	for first := s.stages[stream.Route[0]].workers; first.Backlog() < backlog; {
		j := s.createJobOf(stream, seeds)
		s.agenda.cancel(&j.expiry)
		s.submit(j)
	}
	s.at(s.now+period, func() { s.feedStream(stream, seeds) })
}

// nextStage returns where a job goes from its present stage.
func (j *job) nextStage() (next int) {
	switch {
	case j.stream == nil:
		return j.stage.next.pick(j.random)
	case len(j.route) == 0:
		return exit
	}
	next, j.route = j.route[0], j.route[1:]
	return next
}
