package pool_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

// Mark the stages of existing code. It stays on the caller's goroutine.
func Example() {
	p := pool.New("orders")
	defer p.Close()
	query, render := p.Stage("query", pool.Max(20)), p.Stage("render")

	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	err := p.Do(ctx, func(ctx context.Context) error {
		var rows int
		if err := query.Do(ctx, func(context.Context) error { rows = 3; return nil }); err != nil {
			return err
		}
		return render.Do(ctx, func(context.Context) error {
			fmt.Println(rows, "orders")
			return nil
		})
	})
	if errors.Is(err, pool.ErrOverloaded) {
		fmt.Println("refused; nothing ran")
	}
	// Output: 3 orders
}

func ExampleStage_Go() {
	p := pool.New("mail", pool.OnError(func(err error) { fmt.Println(err) }))
	err := p.Stage("send").Go(context.Background(), func(context.Context) error {
		return errors.New("mailbox full")
	})
	p.Close() // Waits for the job.
	fmt.Println("accepted:", err == nil)
	// Output:
	// stage "send": mailbox full
	// accepted: true
}

func parse(_ context.Context, text string) (int, error) { return strconv.Atoi(text) }

func square(_ context.Context, n int) (int, error) { return n * n, nil }

func ExampleFlow_Map() {
	p := pool.New("squares")
	defer p.Close()
	squares := pool.Then(pool.Start(p.Stage("parse"), parse), p.Stage("square"), square)

	for n, err := range squares.Map(context.Background(), slices.Values([]string{"2", "x", "4"})) {
		fmt.Println(n, err)
	}
	// Output:
	// 4 <nil>
	// 0 stage "parse", input 1: strconv.Atoi: parsing "x": invalid syntax
	// 16 <nil>
}

func ExampleFlow_Submit() {
	p := pool.New("squares")
	defer p.Close()
	ctx := context.Background()

	future, err := pool.Start(p.Stage("square"), square).Submit(ctx, 12)
	if err != nil {
		return
	}
	fmt.Println(future.Wait(ctx))
	// Output: 144 <nil>
}

func ExamplePool_Predict() {
	p := pool.New("new")
	defer p.Close()

	switch at, err := p.Predict(1500, pool.AssumeCores(8)); {
	case errors.Is(err, pool.ErrUnknown):
		fmt.Println("it has not seen enough jobs yet")
	case errors.Is(err, pool.ErrUnstable):
		fmt.Println("8 cores are too few")
	case err == nil:
		fmt.Println("p99 would be", at.P99)
	}
	// Output: it has not seen enough jobs yet
}
