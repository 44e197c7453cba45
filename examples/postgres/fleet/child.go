package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

// settings are what the parent tells a child, as JSON in the -replica flag.
type settings struct {
	Split    split
	Rate     float64       // arrivals a second
	Lifetime time.Duration // after which the child stops unasked
}

// healthyLine is what a child prints when it has served its first request.
const healthyLine = "healthy\n"

// runChild is the life of one replica. It offers itself load until its standard
// input closes, lets the requests in progress end, and prints its tally as JSON.
func runChild(encoded string) error {
	var given settings
	if err := json.Unmarshal([]byte(encoded), &given); err != nil {
		return fmt.Errorf("-replica: %w", err)
	}
	if given.Split < 0 || given.Rate <= 0 || given.Lifetime <= 0 {
		return fmt.Errorf("-replica %s: want a split of zero or more, and a rate and a lifetime above zero", encoded)
	}
	db, err := connect(context.Background(), replicaName)
	if err != nil {
		return err
	}
	defer db.Close()

	handle := newStaticHandler(given.Split, db)
	if given.Split == withTandem {
		p := pool.New("replica")
		defer p.Close()
		handle = newHandler(p, db)
	}

	// The input also closes when the parent dies, even if it was killed outright.
	ctx, stop := context.WithTimeout(context.Background(), given.Lifetime)
	defer stop()
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin) // an error means the same as the end
		stop()
	}()

	limit := int(given.Rate * given.Lifetime.Seconds())
	sayHealthy := sync.OnceFunc(func() { fmt.Print(healthyLine) })
	result := offer(ctx, handle, given.Rate, limit, sayHealthy)
	return json.NewEncoder(os.Stdout).Encode(result)
}
