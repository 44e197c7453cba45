package main

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/tandem-pool/tandem/pool"
)

const (
	// maxWait bounds the wait for admission of calls that set no deadline too.
	maxWait = time.Second
	// pushbackTrailer tells a client with a retry policy when to try again.
	pushbackTrailer = "grpc-retry-pushback-ms"
	healthService   = "/grpc.health.v1.Health/"
)

// unaryInterceptor runs each unary call as a job of p. The client's deadline
// comes with the context, so a call that would miss it is refused early.
func unaryInterceptor(p *pool.Pool) grpc.UnaryServerInterceptor {
	return func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
		if strings.HasPrefix(info.FullMethod, healthService) {
			return handler(ctx, request)
		}
		var response any
		err := p.Do(pool.WithMaxWait(ctx, maxWait), func(ctx context.Context) (err error) {
			response, err = handler(ctx, request)
			return err
		})
		return response, asStatus(ctx, err)
	}
}

// asStatus gives the pool's errors their gRPC codes, and leaves others alone.
func asStatus(ctx context.Context, err error) error {
	if overload, ok := errors.AsType[*pool.OverloadError](err); ok {
		delay := strconv.FormatInt(overload.RetryAfter.Milliseconds(), 10)
		_ = grpc.SetTrailer(ctx, metadata.Pairs(pushbackTrailer, delay)) // fails only if the call is over
		return status.Error(codes.ResourceExhausted, "the server is busy; try again later")
	}
	switch {
	case errors.Is(err, pool.ErrClosed):
		return status.Error(codes.Unavailable, "the server is shutting down")
	case errors.Is(err, pool.ErrNotStarted):
		return status.FromContextError(err).Err()
	}
	return err
}
