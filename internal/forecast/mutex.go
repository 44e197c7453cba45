package forecast

import (
	"cmp"
	"math"
)

// A Mutex models the locks that jobs wait for. Go reports only the total time that
// goroutines have waited for all locks, so they are modeled as one lock that each job holds
// for a constant time. With several locks, the real capacity is higher than predicted. The
// zero value means no lock.
//
// For a hold of S at a rate of λ, the mean wait is W = λS²/2(1−λS), by Pollaczek and Khinchine.
type Mutex struct {
	hold float64 // seconds for which each job holds the lock
	rate float64 // jobs a second when the jobs' wait, which includes the lock's, was measured
}

// leastMutexLoad is the least utilization at which a lock is modeled. Below it, the waits
// are as likely to come from many different locks, or from the runtime's own.
const leastMutexLoad = 0.15

// WithMutex returns the pool with the lock that explains a mean wait for mutexes at a rate. That may be
// the mean of earlier loads, since the time for which a lock is held does not depend on the load.
func (p Pool) WithMutex(wait, rate float64) Pool {
	if !(wait > 0 && rate > 0) {
		return p
	}
	m := Mutex{hold: math.Sqrt(wait*wait+2*wait/rate) - wait, rate: min(rate, cmp.Or(p.Throughput, rate))}
	waitNow := m.meanWait(m.rate)
	if waitNow > p.JobWait.Mean {
		return p // Jobs did not wait that long, so other goroutines did.
	}
	m.hold = min(m.hold, p.JobCPU.Mean+p.JobWait.Mean-waitNow)
	if rate*m.hold >= leastMutexLoad {
		p.mutex = m
	}
	return p
}

// capacity returns the most jobs a second that the lock passes, or 0 if there is no lock.
func (m Mutex) capacity() float64 {
	if m.hold == 0 {
		return 0
	}
	return 1 / m.hold
}

func (m Mutex) meanWait(rate float64) float64 {
	load := rate * m.hold
	return load * m.hold / (2 * (1 - load))
}

// waitQuantile returns a quantile of the wait for the lock, taking nonzero waits to be exponential.
func (m Mutex) waitQuantile(rate, q float64) float64 {
	load := rate * m.hold
	if load <= 1-q {
		return 0
	}
	return m.meanWait(rate) / load * math.Log(load/(1-q))
}

// A contention is a mutex at the rate of a prediction. Its methods return how much longer
// the wait for the lock is at that rate than at the measured one.
type contention struct {
	Mutex
	at float64
}

func (c contention) mean() float64 { return c.meanWait(c.at) - c.meanWait(c.rate) }

func (c contention) quantile(q float64) float64 {
	return c.waitQuantile(c.at, q) - c.waitQuantile(c.rate, q)
}
