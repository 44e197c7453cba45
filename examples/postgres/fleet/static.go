package main

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tandem-pool/tandem/pool"
)

// A split is how many queries each replica may run at once.
type split int

// withTandem stands for no fixed number: each replica finds its own.
const withTandem split = 0

func (s split) String() string {
	if s == withTandem {
		return "tandem"
	}
	return fmt.Sprintf("%d each", int(s))
}

// staticWait leaves a request that gets its turn half of its deadline for the query.
const staticWait = deadline / 2

// newStaticHandler returns the replica as it is usually built: a semaphore of a
// fixed size, and a refusal for a request that waits too long for it.
func newStaticHandler(size split, db *pgxpool.Pool) handler {
	running := make(chan struct{}, size)
	return func(ctx context.Context) error {
		waiting, cancel := context.WithTimeout(ctx, staticWait)
		defer cancel()
		select {
		case running <- struct{}{}:
		case <-waiting.Done():
			return pool.ErrOverloaded
		}
		defer func() { <-running }()
		return query(ctx, db)
	}
}
