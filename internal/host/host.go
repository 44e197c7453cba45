// Package host says what the process has, and how many jobs of a pool fit in it.
package host

import (
	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/memory"
)

// An Account is one pool's part in the budgets of the process.
type Account struct{ memory *memory.Account }

// NewAccount returns the account of one more pool of this process.
func NewAccount() *Account { return &Account{memory.Process.NewAccount()} }

// Simulated returns the account of a pool that is alone on the heap that read describes.
func Simulated(read func() memory.Heap) *Account {
	return &Account{memory.NewBudget(read).NewAccount()}
}

// Reserve takes a pool's latest window, and returns what it may use until the next.
func (a *Account) Reserve(w *estimator.Window) (estimator.Memory, estimator.Process) {
	share := a.memory.Reserve(w)
	return share, estimator.Process{Jobs: share.Jobs, Constraint: estimator.ByMemory}
}

// Release gives back the share of a pool that has no work.
func (a *Account) Release() { a.memory.Release() }
