package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tandem-pool/tandem/pool"
)

// A handler answers one request, whose context has the caller's deadline.
// In overload it returns pool.ErrOverloaded, and the database is not asked.
type handler func(context.Context) error

// newHandler returns one replica of the service. It names no limit, and does
// not know how many other replicas use the database.
func newHandler(p *pool.Pool, db *pgxpool.Pool) handler {
	stage := p.Stage("query")
	return func(ctx context.Context) error {
		// The visit covers all the time that a connection is held.
		return stage.Do(ctx, func(ctx context.Context) error {
			return query(ctx, db)
		})
	}
}

// query runs one query, and has the database give up on it at ctx's deadline.
//
// Left to itself, pgx ends a late query by closing its connection. In overload
// that would make PostgreSQL start hundreds of new processes a second. A
// statement timeout ends the query and keeps the connection.
func query(ctx context.Context, db *pgxpool.Pool) error {
	conn, err := db.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release()

	// Both statements go in one round trip and one transaction, and the timeout
	// ends with that transaction.
	var batch pgx.Batch
	batch.Queue("SELECT set_config('statement_timeout', $1, true)", statementTimeout(ctx))
	batch.Queue("SELECT fleet_work()")

	// The driver's own timeout is only for a database that has stopped answering.
	patient, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	err = conn.SendBatch(patient, &batch).Close()

	const queryCanceled = "57014"
	cause, fromDatabase := errors.AsType[*pgconn.PgError](err)
	if fromDatabase && cause.Code == queryCanceled {
		return fmt.Errorf("%w: %w", context.DeadlineExceeded, err)
	}
	return err
}

// statementTimeout returns the time that ctx has left, as PostgreSQL writes it.
func statementTimeout(ctx context.Context) string {
	end, bounded := ctx.Deadline()
	if !bounded {
		return "0"
	}
	milliseconds := math.Ceil(time.Until(end).Seconds() * 1000)
	// Zero would turn the timeout off.
	return fmt.Sprintf("%.0fms", max(milliseconds, 1))
}
