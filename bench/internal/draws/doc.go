// Package draws is the command that scores contenders on drawn workloads: it runs
// the draws in worker processes, keeps the peers' results, and reports the
// distribution of each figure, or the difference between two commits.
package draws
