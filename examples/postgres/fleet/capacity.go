package main

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

// measureCapacity returns the queries a second that the database does when it
// always has work. Opening connections and a busy machine can only slow a round
// down, so the fastest round counts.
func measureCapacity(ctx context.Context) (float64, error) {
	db, err := connect(ctx, parentName)
	if err != nil {
		return 0, err
	}
	defer db.Close()

	const rounds = 3
	var capacity float64
	for range rounds {
		rate, err := saturate(ctx, db)
		if err != nil {
			return 0, fmt.Errorf("measuring the capacity: %w", err)
		}
		capacity = max(capacity, rate)
	}
	return capacity, nil
}

// saturate times a fixed number of queries, and returns their rate.
func saturate(ctx context.Context, db *pgxpool.Pool) (float64, error) {
	// With two clients for each server, one is waiting when the other finishes.
	const clients, queriesEach = 2 * servers, 10
	errs := make([]error, clients)
	start := time.Now()
	var group sync.WaitGroup
	for client := range clients {
		group.Go(func() {
			for range queriesEach {
				errs[client] = query(ctx, db)
				if errs[client] != nil {
					return
				}
			}
		})
	}
	group.Wait()
	return clients * queriesEach / time.Since(start).Seconds(), cmp.Or(errs...)
}
