package main

import (
	"bytes"
	"context"
	"crypto/pbkdf2"
	"crypto/sha256"
	"net"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/examples/grpc/keyspb"
	"github.com/tandem-pool/tandem/policy"
	"github.com/tandem-pool/tandem/pool"
)

// dial serves p in memory until the test ends.
func dial(t *testing.T, p *pool.Pool) *grpc.ClientConn {
	t.Helper()
	listener := bufconn.Listen(1 << 16)
	server := newServer(p)
	go func() { _ = server.Serve(listener) }()
	conn, err := grpc.NewClient("passthrough:///memory", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = conn.Close()
		server.Stop()
		p.Close()
	})
	return conn
}

// fullPool returns a pool that admits nothing more until the test ends.
func fullPool(t *testing.T) *pool.Pool {
	p := pool.New("keys", pool.WithPolicy(oneAtATime{}))
	go func() {
		_ = p.Do(context.Background(), func(context.Context) error { <-t.Context().Done(); return nil })
	}()
	synctest.Wait()
	return p
}

func derive(ctx context.Context, conn *grpc.ClientConn, passphrase string, opts ...grpc.CallOption) ([]byte, error) {
	response, err := keyspb.NewKeysClient(conn).Derive(ctx, wrapperspb.String(passphrase), opts...)
	return response.GetValue(), err
}

func expectCode(t *testing.T, err error, want codes.Code) {
	t.Helper()
	if status.Code(err) != want {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestACallIsAJobAndKeepsItsResultOrStatus(t *testing.T) {
	p := pool.New("keys")
	conn := dial(t, p)

	salted, err := derive(t.Context(), conn, "open sesame")
	expectCode(t, err, codes.OK)
	want, err := pbkdf2.Key(sha256.New, "open sesame", salted[:saltBytes], iterations, sha256.Size)
	if err != nil || !bytes.Equal(salted[saltBytes:], want) {
		t.Errorf("got the key %x, want %x (%v)", salted[saltBytes:], want, err)
	}
	_, err = derive(t.Context(), conn, "")
	expectCode(t, err, codes.InvalidArgument)

	if jobs := p.Snapshot().Jobs; jobs.Succeeded != 1 || jobs.Failed != 1 {
		t.Errorf("the pool counted %+v, want one success and one failure", jobs)
	}
}

func TestOverloadIsResourceExhaustedWithPushback(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn := dial(t, fullPool(t))
		var trailer metadata.MD
		start := time.Now()
		_, err := derive(t.Context(), conn, "x", grpc.Trailer(&trailer))

		expectCode(t, err, codes.ResourceExhausted)
		if waited := time.Since(start); waited > maxWait {
			t.Errorf("refused after %v, want %v at most", waited, maxWait)
		}
		pushback := trailer.Get(pushbackTrailer)
		if len(pushback) != 1 {
			t.Fatalf("the trailer is %v, want one pushback", trailer)
		}
		if ms, err := strconv.Atoi(pushback[0]); err != nil || ms <= 0 {
			t.Errorf("the pushback is %q, want a positive number of milliseconds", pushback[0])
		}
	})
}

func TestHealthChecksPassAFullPool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		health := grpc_health_v1.NewHealthClient(dial(t, fullPool(t)))
		_, err := health.Check(t.Context(), &grpc_health_v1.HealthCheckRequest{})
		expectCode(t, err, codes.OK)
	})
}

func TestACanceledCallLeavesTheQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := fullPool(t)
		conn := dial(t, p)
		ctx, cancel := context.WithCancel(t.Context())
		go func() { _, _ = derive(ctx, conn, "x") }()
		synctest.Wait()
		before := p.Snapshot().Queued
		cancel()
		synctest.Wait()
		if after := p.Snapshot().Queued; before != 1 || after != 0 {
			t.Errorf("the queue went from %d to %d, want from 1 to 0", before, after)
		}
	})
}

func TestAClosedPoolIsUnavailable(t *testing.T) {
	p := pool.New("keys")
	conn := dial(t, p)
	p.Close()
	_, err := derive(t.Context(), conn, "x")
	expectCode(t, err, codes.Unavailable)
}

// oneAtATime is a policy that keeps every limit at one.
type oneAtATime struct{}

func (oneAtATime) Plan(e estimator.Estimates) policy.Plan {
	one := policy.Size{Workers: 1}
	return policy.Plan{Door: one, Stages: slices.Repeat([]policy.Size{one}, len(e.Stages))}
}
