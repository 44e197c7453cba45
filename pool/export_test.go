package pool

import "github.com/tandem-pool/tandem/internal/host"

// UseHost makes a new pool keep to the budgets of h, even in a bubble.
func UseHost(p *Pool, h *host.Host) { p.control.Budget = h.NewAccount() }
