package main

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/tandem-pool/tandem/examples/grpc/keyspb"
)

const (
	callDeadline = 500 * time.Millisecond
	phaseLength  = 3 * time.Second
)

// demonstrate calls the server at half, twice and half of what it can do, and
// prints how the calls ended.
func demonstrate(ctx context.Context, addr string) error {
	conn, err := grpc.NewClient(addr, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return err
	}
	defer conn.Close()
	call := func() error {
		ctx, cancel := context.WithTimeout(ctx, callDeadline)
		defer cancel()
		_, err := keyspb.NewKeysClient(conn).Derive(ctx, wrapperspb.String("correct horse"))
		return err
	}

	cost := callDeadline
	for range 10 {
		start := time.Now()
		if err := call(); err != nil {
			return err
		}
		cost = min(cost, time.Since(start))
	}
	capacity := float64(runtime.GOMAXPROCS(0)) / cost.Seconds()

	for _, load := range []float64{0.5, 2, 0.5} {
		rate := load * capacity
		outcomes := callAtRate(ctx, rate, call)
		fmt.Printf("%4.0f calls a second, %.1f of capacity: %v\n", rate, load, outcomes)
	}
	return nil
}

func callAtRate(ctx context.Context, rate float64, call func() error) map[codes.Code]int {
	var (
		calls    sync.WaitGroup
		mu       sync.Mutex
		outcomes = map[codes.Code]int{}
	)
	gap := time.Duration(float64(time.Second) / rate)
	start := time.Now()
	for due := time.Duration(0); due < phaseLength && ctx.Err() == nil; due += gap {
		time.Sleep(due - time.Since(start))
		calls.Go(func() {
			code := status.Code(call())
			mu.Lock()
			defer mu.Unlock()
			outcomes[code]++
		})
	}
	calls.Wait()
	return outcomes
}
