package main

import (
	"context"
	"net/http"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tandem-pool/tandem/pool"
)

// acquireTimeout equals the middleware's maximum wait, to keep the comparison fair.
const acquireTimeout = time.Second

// newStaticHandler returns the service as it is usually built: db has a fixed
// number of connections, and a request that waits too long for one gets a 503.
func newStaticHandler(db *pgxpool.Pool) http.Handler {
	mux := http.NewServeMux()
	mux.Handle(route, lookup(func(ctx context.Context, shop int) ([]seller, error) {
		waiting, cancel := context.WithTimeout(ctx, acquireTimeout)
		defer cancel()
		conn, err := db.Acquire(waiting)
		if err != nil {
			if waiting.Err() != nil {
				err = pool.ErrOverloaded
			}
			return nil, err
		}
		defer conn.Release()
		return bestSellers(ctx, conn, shop)
	}))
	return mux
}
