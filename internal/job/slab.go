package job

// greatestSlab bounds the values that are allocated together. More save no time.
const greatestSlab = 32

// A slab allocates values several at a time, which takes a fraction of the time for each. Each
// allocation is twice the last, so few are left unused. The zero value is ready for use.
type slab[T any] struct {
	values []T
	used   int
}

func (s *slab[T]) new() *T {
	if s.used == len(s.values) {
		s.values = make([]T, min(max(1, 2*s.used), greatestSlab))
		s.used = 0
	}
	s.used++
	return &s.values[s.used-1]
}
