package main

import (
	"context"
	"net/http"
)

// unlimited is a stage without a pool. Like any careful server, it does no
// more work for a client that has left.
type unlimited struct{}

func (unlimited) Do(ctx context.Context, work func(context.Context) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return work(ctx)
}

// newUnpooledHandler returns the service as net/http alone would run it.
func newUnpooledHandler(client *http.Client, storeURL string) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("POST /thumbnails", &service{
		decode: unlimited{}, resize: unlimited{}, encode: unlimited{}, store: unlimited{},
		client: client, storeURL: storeURL,
	})
	return mux
}
