package sim

// A line is a first-come queue of jobs that any of them can leave. A job stands
// in one line at most, so it carries the links itself.
type line struct {
	head, tail *job
	length     int
}

func (l *line) push(j *job) {
	j.line, j.ahead, j.behind = l, l.tail, nil
	if l.tail == nil {
		l.head = j
	} else {
		l.tail.behind = j
	}
	l.tail = j
	l.length++
}

func (l *line) pop() *job {
	j := l.head
	l.remove(j)
	return j
}

func (l *line) remove(j *job) {
	if j.ahead == nil {
		l.head = j.behind
	} else {
		j.ahead.behind = j.behind
	}
	if j.behind == nil {
		l.tail = j.ahead
	} else {
		j.behind.ahead = j.ahead
	}
	j.line = nil
	l.length--
}
