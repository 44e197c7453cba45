// Thumbnails is an HTTP service that decodes, resizes, encodes and stores
// pictures, with a pool that finds the size of each stage by itself.
//
//	go run ./examples/thumbnails              # a 20 s demonstration
//	go run ./examples/thumbnails -dir photos  # the same with your pictures
//	go run ./examples/thumbnails -serve       # stay up for curl
//
// The service, the part to copy, is service.go and image.go. The demo_*.go
// files are the world around it: a store, pictures and clients.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

const anyLoopbackPort = "127.0.0.1:0"

type options struct {
	dir, addr, sample   string
	serve, load, noPool bool
}

func main() {
	var o options
	flag.StringVar(&o.dir, "dir", "", "send the pictures under this `directory` in place of generated ones")
	flag.BoolVar(&o.serve, "serve", false, "stay up until interrupted, and send no load")
	flag.BoolVar(&o.load, "load", false, "stay up until interrupted, and repeat the demonstration's load")
	flag.StringVar(&o.addr, "addr", "", "listen on this `address` (default 127.0.0.1:8080 when staying up, else a free port)")
	flag.BoolVar(&o.noPool, "no-pool", false, "with -serve: run without a pool, for comparison")
	flag.StringVar(&o.sample, "sample", "", "write a generated picture to this `file` and exit")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o, flag.Args(), os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "thumbnails:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, args []string, out io.Writer) error {
	sendsLoad := o.load || !o.serve
	switch {
	case len(args) > 0:
		return fmt.Errorf("unexpected argument %q; name a directory of pictures with -dir", args[0])
	case o.noPool && sendsLoad:
		return errors.New("-no-pool goes with -serve alone: the demonstration shows a pool")
	case o.dir != "" && !sendsLoad:
		return errors.New("-serve sends no pictures; add -load to send those in -dir")
	case o.sample != "":
		return os.WriteFile(o.sample, generatePicture(0).data, 0o600)
	case o.addr == "" && (o.serve || o.load):
		o.addr = "127.0.0.1:8080"
	case o.addr == "":
		o.addr = anyLoopbackPort
	}

	store := newStore()
	storeURL, stopStore, err := listen(anyLoopbackPort, store)
	if err != nil {
		return err
	}
	defer stopStore()
	client := newClient()
	defer client.CloseIdleConnections()

	p := pool.New("thumbnails")
	defer p.Close()
	handler := newHandler(p, client, storeURL)
	unpooled := newUnpooledHandler(client, storeURL)
	if o.noPool {
		handler = unpooled
	}
	url, stopService, err := listen(o.addr, handler)
	if err != nil {
		return fmt.Errorf("%w; choose another address with -addr", err)
	}
	defer stopService()

	d := &demo{pool: p, store: store, client: client, url: url, out: out}
	d.printf("Try it:  curl --data-binary @photo.jpg %s/thumbnails\n", url)
	if !o.noPool {
		d.printf("Watch:   %s/debug/tandem/ and %s/metrics\n", url, url)
	}
	if !sendsLoad {
		<-ctx.Done()
		return nil
	}
	return d.run(ctx, o.dir, unpooled, o.load)
}

// listen serves handler until stop is called, which lets requests finish.
func listen(addr string, handler http.Handler) (url string, stop func(), err error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return "", nil, err
	}
	server := &http.Server{Handler: handler, ReadTimeout: time.Minute}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			fmt.Fprintln(os.Stderr, "thumbnails:", err)
		}
	}()
	return "http://" + listener.Addr().String(), func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			_ = server.Close() // the listener is closed already; this ends the stragglers
		}
	}, nil
}

// newClient keeps its connections. The default client keeps two a host, and
// would dial for nearly every visit once a stage has grown.
func newClient() *http.Client {
	return &http.Client{
		Transport: &http.Transport{MaxIdleConnsPerHost: 1024, IdleConnTimeout: 30 * time.Second},
		Timeout:   30 * time.Second,
	}
}
