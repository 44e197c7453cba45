package main

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

// meanSampleGap is short enough to see a restart, and costs the database little.
const meanSampleGap = 100 * time.Millisecond

// meanActive samples pg_stat_activity until done is closed, and returns the mean
// number of the replicas' queries in progress. One that waits for a lock counts.
func meanActive(ctx context.Context, db *pgxpool.Pool, done <-chan struct{}) (float64, error) {
	const count = "SELECT count(*) FROM pg_stat_activity WHERE state = 'active' AND application_name = $1"
	var total, samples int
	for {
		var active int
		if err := db.QueryRow(ctx, count, replicaName).Scan(&active); err != nil {
			return 0, err
		}
		total += active
		samples++

		// A fixed gap could keep meeting the same phase of a limiter's cycle.
		select {
		case <-time.After(rand.N(2 * meanSampleGap)):
		case <-done:
			return float64(total) / float64(samples), nil
		}
	}
}

// queriesBegun returns how many queries have ever drawn a ticket.
func queriesBegun(ctx context.Context, db *pgxpool.Pool) (int, error) {
	const count = "SELECT CASE WHEN is_called THEN last_value ELSE 0 END FROM fleet_tickets"
	var begun int
	err := db.QueryRow(ctx, count).Scan(&begun)
	return begun, err
}
