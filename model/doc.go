// Package model predicts the throughput and latency of stages of workers that share a CPU.
package model
