package sim

import "math"

// Buckets are the leading bits of a float64: its exponent and 7 bits of its
// fraction, which makes each under 0.8% wide.
const (
	bucketShift = 52 - 7
	// Shorter times share the first bucket.
	shortestTime = 1e-9
)

var firstBucket = math.Float64bits(shortestTime) >> bucketShift

// A histogram gives quantiles of any number of times in constant memory.
type histogram struct {
	counts []int
	total  int
	sum    float64
}

func (h *histogram) add(seconds float64) {
	bucket := int(math.Float64bits(max(seconds, shortestTime))>>bucketShift - firstBucket)
	h.counts = reach(h.counts, bucket)
	h.counts[bucket]++
	h.total++
	h.sum += seconds
}

func (h *histogram) mean() float64 { return ratio(h.sum, float64(h.total)) }

func (h *histogram) quantile(q float64) float64 {
	rank := min(q, 1) * float64(h.total)
	for bucket, count := range h.counts {
		if count > 0 && rank <= float64(count) {
			low, high := bucketStart(bucket), bucketStart(bucket+1)
			return low + (high-low)*rank/float64(count)
		}
		rank -= float64(count)
	}
	return 0
}

func bucketStart(bucket int) float64 {
	return math.Float64frombits((uint64(bucket) + firstBucket) << bucketShift)
}

// reach extends s with zeros until i is an index of it.
func reach[T any](s []T, i int) []T {
	if i < len(s) {
		return s
	}
	return append(s, make([]T, i+1-len(s))...)
}

// ratio is 0 where there was nothing to divide by.
func ratio(part, whole float64) float64 {
	if whole == 0 {
		return 0
	}
	return part / whole
}
