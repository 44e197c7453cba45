package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"image"
	"io"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tandem-pool/tandem/pool"
	"github.com/tandem-pool/tandem/pool/pooldebug"
	"github.com/tandem-pool/tandem/pool/poolhttp"
	"github.com/tandem-pool/tandem/pool/poolprom"
)

const maxBodyBytes = 16 << 20

var (
	errTooLong = fmt.Errorf("%w: the limit is %d MiB", errTooLarge, maxBodyBytes>>20)
	errStore   = errors.New("the thumbnail could not be stored")
)

// A stage is a *pool.Stage. The interface is here only so that the same
// service can be measured without a pool.
type stage interface {
	Do(ctx context.Context, work func(context.Context) error) error
}

// A service turns the picture in a request's body into a stored thumbnail.
type service struct {
	decode, resize, encode, store stage

	client   *http.Client
	storeURL string
}

// newHandler returns the whole service. No worker count appears in it.
func newHandler(p *pool.Pool, client *http.Client, storeURL string) http.Handler {
	thumbnails := &service{
		decode: p.Stage("decode"),
		resize: p.Stage("resize"),
		encode: p.Stage("encode"),
		store:  p.Stage("store"),

		client:   client,
		storeURL: storeURL,
	}
	metrics := prometheus.NewRegistry()
	metrics.MustRegister(poolprom.NewCollector(p))

	// Only the first route goes through the pool; the rest answer at any load.
	mux := http.NewServeMux()
	mux.Handle("POST /thumbnails", poolhttp.Middleware(p)(thumbnails))
	mux.Handle("GET /metrics", promhttp.HandlerFor(metrics, promhttp.HandlerOpts{}))
	mux.Handle("GET /debug/tandem/", pooldebug.Handler(p))
	mux.HandleFunc("GET /healthz", func(http.ResponseWriter, *http.Request) {})
	return mux
}

func (s *service) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// The upload is read outside any stage, so a slow client holds no worker.
	upload, err := readUpload(w, r)
	if err != nil {
		fail(w, err)
		return
	}
	url, err := s.makeThumbnail(r.Context(), upload)
	if err != nil {
		fail(w, err)
		return
	}
	w.Header().Set("Location", url)
	w.WriteHeader(http.StatusCreated)
	_, _ = fmt.Fprintln(w, url) // fails only if the client has left
}

func (s *service) makeThumbnail(ctx context.Context, upload []byte) (url string, err error) {
	var picture image.Image
	var encoded []byte

	if err := s.decode.Do(ctx, func(context.Context) (err error) {
		picture, err = decode(upload)
		return err
	}); err != nil {
		return "", err
	}
	if err := s.resize.Do(ctx, func(context.Context) error {
		picture = shrink(picture)
		return nil
	}); err != nil {
		return "", err
	}
	if err := s.encode.Do(ctx, func(context.Context) (err error) {
		encoded, err = encode(picture)
		return err
	}); err != nil {
		return "", err
	}
	url = fmt.Sprintf("%s/%x.jpg", s.storeURL, sha256.Sum256(encoded))
	return url, s.store.Do(ctx, func(ctx context.Context) error { return s.put(ctx, url, encoded) })
}

func (s *service) put(ctx context.Context, url string, thumbnail []byte) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPut, url, bytes.NewReader(thumbnail))
	if err != nil {
		return err
	}
	response, err := s.client.Do(request)
	if err != nil {
		return fmt.Errorf("%w: %w", errStore, err)
	}
	if response.StatusCode != http.StatusCreated {
		err = fmt.Errorf("%w: the store answered %s", errStore, response.Status)
	}
	return errors.Join(err, response.Body.Close())
}

func readUpload(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	if r.ContentLength > maxBodyBytes {
		return nil, errTooLong
	}
	upload, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBodyBytes))
	if errors.As(err, new(*http.MaxBytesError)) {
		return nil, errTooLong
	}
	if err != nil {
		return nil, fmt.Errorf("%w: the upload broke off: %w", errUnreadable, err)
	}
	return upload, nil
}

func fail(w http.ResponseWriter, err error) {
	if poolhttp.Refuse(w, err) {
		return
	}
	status := http.StatusInternalServerError
	switch {
	case errors.Is(err, errTooLarge):
		status = http.StatusRequestEntityTooLarge
	case errors.Is(err, errUnreadable):
		status = http.StatusUnprocessableEntity
	case errors.Is(err, errStore):
		status = http.StatusBadGateway
	}
	http.Error(w, err.Error(), status)
}
