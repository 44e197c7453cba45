package job

// greatestSlab bounds the values that are allocated together. More save no time, and a context that
// outlives its job keeps the whole slab alive.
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

// A stock is the slab of a goroutine that takes one queued task after another. A slab has tasks of
// one family only, so that a task that is kept alive keeps no other context.
type stock struct {
	family *family
	slab   any
}

// newTask allocates a task of the family f. The stock may be nil.
func newTask[T any](from *stock, f *family) *T {
	if from == nil {
		return new(T)
	}
	if from.family != f { // It may be the family's only task.
		*from = stock{family: f}
		return new(T)
	}
	tasks, ok := from.slab.(*slab[T])
	if !ok {
		tasks = new(slab[T])
		from.slab = tasks
	}
	return tasks.new()
}
