// Postgres is an HTTP service whose one stage queries PostgreSQL, and finds
// how many queries at once the database can really take.
//
//	./with-postgres go run .   # serve beside a throwaway database
//	./with-postgres ./compare  # overload it, beside connection pools of fixed sizes
//
// The part to copy is service.go.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tandem-pool/tandem/pool"
)

const databaseVariable = "EXAMPLE_DATABASE_URL"

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "listen on this `address`")
	static := flag.Int("static", 0, "use this many `connections` and no tandem pool, for comparison")
	flag.Parse()
	if err := run(*addr, *static); err != nil {
		log.Fatal(err)
	}
}

func run(addr string, static int) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if static < 0 || static > maxConnections {
		return fmt.Errorf("-static %d: want 1 to %d connections", static, maxConnections)
	}
	db, err := connect(ctx, cmp.Or(static, maxConnections))
	if err != nil {
		return err
	}
	defer db.Close()

	handler := newStaticHandler(db)
	if static == 0 {
		p := pool.New("shops")
		defer p.Close()
		handler = newHandler(p, db)
		go report(ctx, p)
	}

	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	fmt.Printf("Try it:  curl http://%s/shops/7/best-sellers\n", listener.Addr())
	server := &http.Server{Handler: handler, ReadTimeout: time.Minute}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// connect opens connections only as queries need them, up to limit.
func connect(ctx context.Context, limit int) (*pgxpool.Pool, error) {
	url := os.Getenv(databaseVariable)
	if url == "" {
		return nil, errors.New(databaseVariable + " is not set; run this under ./with-postgres for a throwaway database")
	}
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	config.MaxConns = int32(limit)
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

// report prints the query stage once a second while there is work.
func report(ctx context.Context, p *pool.Pool) {
	var visits uint64
	for tick := time.Tick(time.Second); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		if query := p.Snapshot().Stages[0]; query.Visits > visits {
			fmt.Printf("%4d queries, %2d/%2d busy, %4d ms each, knee %2d: %s\n",
				query.Visits-visits, query.Busy, query.Workers, query.Wait.Milliseconds(), query.Knee, query.Reason)
			visits = query.Visits
		}
	}
}
