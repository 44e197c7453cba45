// Package keyspb is the example's gRPC service, generated from keys.proto.
package keyspb

//go:generate protoc --go-grpc_out=paths=source_relative:. keys.proto
