package pool

import "github.com/tandem-pool/tandem/internal/host"

// UseHost makes a new pool keep to the budgets of h, even in a bubble.
func UseHost(p *Pool, h *host.Host) { p.core.Control.Budget = h.NewAccount() }

// Exemptions returns how many places and workers do not count against their limits.
func Exemptions(p *Pool) int {
	p.core.Lock()
	defer p.core.Unlock()
	n := p.core.Control.Scheduler.Door.Exempted()
	for _, s := range p.core.StagesLocked() {
		n += s.State.Exempted()
	}
	return n
}

// MakeBrief has the pool treat its stages, until its next control step, as if their jobs were very many and very brief.
func MakeBrief(p *Pool) {
	now := p.core.Now()
	p.core.Lock()
	defer p.core.Unlock()
	for _, s := range p.core.StagesLocked() {
		s.State.SetHot(true)
		s.State.Watch(false, now)
	}
}
