package main

import (
	"cmp"
	"context"
	"fmt"
	"time"
)

// A schedule is the pace of one run. All replicas but the last run for warmUp.
// Then the scored turns begin: the last replica starts in the first, and one
// replica is restarted in each of the others.
type schedule struct{ warmUp, turn time.Duration }

// longest returns how long a run takes if every start and stop uses all its patience.
func (s schedule) longest() time.Duration {
	const turns = 1 + replicas
	return s.warmUp + replicas*patience + turns*(s.turn+2*patience)
}

// A record is what one run of the fleet leaves to be scored and audited.
type record struct {
	from, until time.Time         // the scored period
	tallies     [replicas][]tally // one for each process that a replica had
	active      float64           // the database's mean active queries in the scored period
	begun       int               // the queries that the database began in the whole run
}

// A fleet holds every process that each replica has had. The last is the current one.
type fleet struct {
	settings  settings
	processes [replicas][]*process
}

// runFleet runs the schedule once, with rate arrivals a second at each replica.
func runFleet(ctx context.Context, pace schedule, way split, rate float64) (record, error) {
	db, err := connect(ctx, parentName)
	if err != nil {
		return record{}, err
	}
	defer db.Close()
	begunBefore, err := queriesBegun(ctx, db)
	if err != nil {
		return record{}, err
	}

	f := &fleet{settings: settings{Split: way, Rate: rate, Lifetime: pace.longest()}}
	defer f.stopAll() //nolint:errcheck // This call matters only when an earlier error is being returned.
	if err := f.warmUp(ctx, pace.warmUp); err != nil {
		return record{}, err
	}

	var run record
	var turnsErr error
	done := make(chan struct{})
	run.from = time.Now()
	go func() {
		defer close(done)
		turnsErr = f.takeTurns(ctx, pace.turn)
		run.until = time.Now()
	}()
	active, sampleErr := meanActive(ctx, db, done)
	<-done
	stopErr := f.stopAll()
	if err := cmp.Or(ctx.Err(), turnsErr, sampleErr, stopErr); err != nil {
		return record{}, err
	}

	begunAfter, err := queriesBegun(ctx, db)
	if err != nil {
		return record{}, err
	}
	run.active = active
	run.begun = begunAfter - begunBefore
	for replica, processes := range f.processes {
		for _, p := range processes {
			run.tallies[replica] = append(run.tallies[replica], p.result)
		}
	}
	return run, nil
}

// warmUp starts all the replicas but the last together, and lets them run.
func (f *fleet) warmUp(ctx context.Context, length time.Duration) error {
	end := time.Now().Add(length)
	for replica := range replicas - 1 {
		p, err := startProcess(ctx, f.settings)
		if err != nil {
			return err
		}
		f.processes[replica] = append(f.processes[replica], p)
	}
	for replica := range replicas - 1 {
		f.processes[replica][0].awaitHealthy()
	}
	return sleepUntil(ctx, end)
}

// takeTurns starts the late replica and then restarts each, the late one last.
func (f *fleet) takeTurns(ctx context.Context, turn time.Duration) error {
	if err := f.renew(ctx, replicas-1, turn); err != nil {
		return err
	}
	for replica := range replicas {
		if err := f.renew(ctx, replica, turn); err != nil {
			return err
		}
	}
	return nil
}

// renew spends one turn on giving a replica a new process, after its old one has gone.
func (f *fleet) renew(ctx context.Context, replica int, turn time.Duration) error {
	end := time.Now().Add(turn)
	if err := f.stop(replica); err != nil {
		return err
	}
	p, err := startProcess(ctx, f.settings)
	if err != nil {
		return err
	}
	f.processes[replica] = append(f.processes[replica], p)
	p.awaitHealthy()
	return sleepUntil(ctx, end)
}

// stop ends a replica's process, if it has one.
func (f *fleet) stop(replica int) error {
	for _, p := range f.processes[replica] {
		if err := p.stop(); err != nil {
			return fmt.Errorf("replica %d did not end cleanly: %w", replica, err)
		}
	}
	return nil
}

// stopAll ends every process, and returns the first error. It may be called twice.
func (f *fleet) stopAll() error {
	for _, processes := range f.processes {
		for _, p := range processes {
			p.askToStop()
		}
	}
	var first error
	for replica := range replicas {
		err := f.stop(replica)
		first = cmp.Or(first, err)
	}
	return first
}
