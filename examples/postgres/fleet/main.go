// Fleet runs eight processes against one PostgreSQL at 1.5 times its capacity.
// It starts one of them late and then restarts them in turn. It does so for a
// few static splits of the database, and then for tandem, whose replicas are told
// nothing of the database or of each other.
//
//	./with-postgres go run ./fleet   # about 5 minutes
//
// The database's limit is not its CPU, which it may share with the replicas. A
// query waits for one of 32 advisory locks and sleeps for 50 ms while it holds
// it, so the database queues as 32 disks or cores would and the CPU stays free.
//
// The table says which targets each run meets. A missed target does not fail the
// command, since a busy machine can cause one. A wrong outcome does: see audit.
//
// The part to copy is replica.go.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	replicas = 8
	// overload is what all the replicas together are offered, over the capacity.
	overload = 1.5
	// deadline is how long a caller waits for its answer.
	deadline = 500 * time.Millisecond
)

func main() {
	var pace schedule
	flag.DurationVar(&pace.warmUp, "warm-up", 10*time.Second, "run this `long`, unscored, before the late replica starts")
	flag.DurationVar(&pace.turn, "turn", 4*time.Second, "leave this `long` between starts; each run is scored for nine turns")
	splits := flag.String("splits", "3,4,5,6,8", "try these `numbers` of queries at once for each replica")
	child := flag.String("replica", "", "be one replica with these `settings`; the fleet sets this for its children")
	flag.Parse()

	var err error
	if *child != "" {
		err = runChild(*child)
	} else {
		err = compare(pace, *splits)
	}
	if err != nil {
		log.Fatal(err)
	}
}

// compare runs the fleet with each static split and with tandem, and prints the table.
func compare(pace schedule, splitList string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if pace.warmUp < 0 || pace.turn <= 0 {
		return fmt.Errorf("-warm-up %v, -turn %v: want a warm-up of zero or more and a turn above zero", pace.warmUp, pace.turn)
	}
	splits, err := parseSplits(splitList)
	if err != nil {
		return err
	}
	if err := prepareDatabase(ctx); err != nil {
		return err
	}
	capacity, err := measureCapacity(ctx)
	if err != nil {
		return err
	}
	fmt.Printf("The database does %.0f queries a second. Offering %.0f.\n", capacity, overload*capacity)

	var scores []score
	var faults []error
	for _, way := range append(splits, withTandem) {
		fmt.Printf("Running %v.\n", way)
		run, err := runFleet(ctx, pace, way, overload*capacity/replicas)
		if err != nil {
			return fmt.Errorf("%v: %w", way, err)
		}
		scores = append(scores, scoreOf(way, run))
		if err := audit(run); err != nil {
			faults = append(faults, fmt.Errorf("%v: %w", way, err))
		}
	}
	if err := printTable(scores[:len(splits)], scores[len(splits)]); err != nil {
		return err
	}
	return errors.Join(faults...)
}

func parseSplits(list string) ([]split, error) {
	var splits []split
	for field := range strings.SplitSeq(list, ",") {
		size, err := strconv.Atoi(field)
		if err != nil || size < 1 || size > maxConnections {
			return nil, fmt.Errorf("-splits %q: want numbers from 1 to %d, as in 3,4,5", list, maxConnections)
		}
		splits = append(splits, split(size))
	}
	return splits, nil
}
