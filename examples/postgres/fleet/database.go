package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// The database works on this many queries at once, each for serviceTime.
	servers     = 32
	serviceTime = 50 * time.Millisecond

	// maxConnections is one replica's ceiling. It is twice the requests that reach
	// a replica within one deadline, so the driver is no limit even if none is refused.
	maxConnections = int(2 * overload * servers / replicas * deadline / serviceTime)

	// patience bounds each wait for something that normally takes a moment.
	patience = 10 * time.Second

	// The application names tell the replicas' queries from the parent's own.
	replicaName = "fleet replica"
	parentName  = "fleet parent"
)

// Each query draws the next ticket, which names its lock. All hold their locks
// equally long, so taking the locks in rotation acts as one queue for all the
// servers. A random choice would leave some idle while others have a queue.
const schema = `
	CREATE SEQUENCE IF NOT EXISTS fleet_tickets;
	CREATE OR REPLACE FUNCTION fleet_work() RETURNS void LANGUAGE plpgsql AS $$
	BEGIN
		PERFORM pg_advisory_xact_lock(nextval('fleet_tickets') %% %d);
		PERFORM pg_sleep(%g);
	END $$`

// connect opens one connection now, and the others as queries need them.
func connect(ctx context.Context, name string) (*pgxpool.Pool, error) {
	url := os.Getenv("EXAMPLE_DATABASE_URL")
	if url == "" {
		return nil, errors.New("EXAMPLE_DATABASE_URL is not set; run this under ./with-postgres for a throwaway database")
	}
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	config.MaxConns = int32(maxConnections)
	config.ConnConfig.ConnectTimeout = patience
	config.ConnConfig.RuntimeParams["application_name"] = name
	// A deadline that passed during the ping of an idle connection would close it.
	config.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return false }
	db, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	if err := db.Ping(ctx); err != nil {
		db.Close()
		return nil, err
	}
	return db, nil
}

// prepareDatabase creates the query's function, and restarts the throwaway
// server with more connections if it has too few for the fleet.
func prepareDatabase(ctx context.Context) error {
	db, err := connect(ctx, parentName)
	if err != nil {
		return err
	}
	defer db.Close()
	if _, err := db.Exec(ctx, fmt.Sprintf(schema, servers, serviceTime.Seconds())); err != nil {
		return err
	}

	// The extra share is for the parent, and for connections that are still closing.
	const needed = (replicas + 1) * maxConnections
	var allowed int
	if err := db.QueryRow(ctx, "SELECT current_setting('max_connections')::int").Scan(&allowed); err != nil {
		return err
	}
	if allowed >= needed {
		return nil
	}
	restart := os.Getenv("EXAMPLE_DATABASE_RESTART")
	if restart == "" {
		return fmt.Errorf("max_connections is %d and the fleet needs %d; run this under ./with-postgres", allowed, needed)
	}
	if _, err := db.Exec(ctx, fmt.Sprintf("ALTER SYSTEM SET max_connections = %d", needed)); err != nil {
		return err
	}
	if err := exec.CommandContext(ctx, restart).Run(); err != nil {
		return fmt.Errorf("restarting the database with %d connections: %w", needed, err)
	}
	return nil
}
