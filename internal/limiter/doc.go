// Package limiter finds how much one dependency can take: a number of calls at
// once, or a rate. It has no clock, lock or goroutine. Its owner tells it when
// each call begins and ends, and keeps to the limit that it returns.
//
// A dependency with c servers serves n calls at once in a time T(n) that is flat
// up to c, and then rises in proportion to n. The bend is the knee.
//
//	crowding = ln(1 + wait / T(few))                ≈ max(0, ln(n/c))
//	aim      = 0.1 + 0.2/n + 0.5·error + claim      the crowding at which n is held
//	n       ← n · exp(gain · (aim − crowding))      once for each round of calls
//
// The wait is by how many seconds the quicker half of the calls is slower than with no queue.
// Replicas that share a dependency see the same wait. The claim grows with the share of its
// callers that a replica turns away, which moves them towards even shares. T(few) is measured
// by a probe: a brief cut in the limit, at moments of the wall clock on which replicas agree,
// so that the dependency's queue empties. A new replica sees those cuts, and then takes part.
//
//	             latency rises (a backlog),
//	┌─────────┐  or overload is proven (callers)    ┌──────┐  wall clock   ┌─────────┐
//	│ growing │ ──────────────────────────────────▶ │ held │ ────────────▶ │ probing │
//	└─────────┘ ◀────────────────────────────────── └──────┘ ◀──────────── └─────────┘
//	             no queue (a backlog),                       one window
//	             or nobody is held back (callers)
//
// While it is growing, a backlog doubles with each round that shows no rise, and
// callers who can be refused have no limit. A wait may also mean that the dependency
// has slowed. If a probe then does not shorten the calls, their time becomes T(few)
// and the cuts are undone. Until a probe has shown a queue, Little's law bounds the
// cuts, since one that lowers the throughput X may have gone below the knee:
//
//	n ≥ 0.75 · X(before the cuts) · T(n)
//
// Some dependencies have no knee: T(n) = a + b·n, so every call slows the others, and
// every cut both shortens the calls and lowers X. If a cut that this replica makes alone
// shortens them too, n doubles for as long as X gains an eighth, and is then left there.
//
// A dependency that refuses calls has no queue to measure. A cumulative sum of
// its failures raises an alarm, which sets a bound b on the calls in flight or on
// their rate. After s successes, with h the successes that a retry should wait for:
//
//	bound = b + step · (s/h − 1)³                  and exponential beyond s = 2h
//
// The limit in force is the lesser of the knee's and the bound's.
//
// # Terms
//
//   - A backlog is work that waits as long as it must. Other callers can be refused.
//   - A call time is how long one call takes, used as a unit of time.
//   - A round is a run of consecutive calls that are judged together. A reading summarizes their
//     latency, and the baseline is the reading of calls that did not queue.
//   - A rise is the logarithm of a latency over the baseline's. A spread is the standard deviation
//     of the logarithms of latencies. A call's own time is its mean latency with no queue.
//   - A baseline is suspect while its calls may have queued.
//   - A tick is a moment of the wall clock at which replicas probe, and a window is the time from a
//     tick until their probes end. A dip is by how much a probe's calls are quicker than those before it.
//   - A trial is one round at another size, which a replica makes alone.
//   - The size is the number of calls in flight that the latency allows. A pace is a limit on the
//     calls that start in a second.
//   - A spell is a time in which calls are quicker or slower than usual, with no change of the limit.
//   - A straggler is a call that has run for many call times. Callers' stragglers do not count against the size.
//   - A refusal is the dependency's pushback, and a plain error is any other failure. A repeat is a
//     retry of a request that was refused.
//   - A detector watches one of those two kinds of failure. An alarm is its finding that they are
//     more frequent than usual, and a span is the time between two alarms.
//   - A bound is a limit that failures have set, on calls in flight (a count) or on their rate. Its
//     level is b above, and its horizon is h.
//   - A rate is shared if other processes compete for it. In a lull, by the wall clock, all lower theirs.
//     Refusals lower a shared rate only once lulls have shown that fewer calls meet fewer of them.
//   - A cut is a lowering of a limit. A silence is a cut after which every call fails.
//
// # Files
//
//   - round.go, rounds.go, reading.go, histogram.go and crowding.go: how calls are timed.
//   - knee.go, grow.go, hold.go and probe.go: the three states. tick.go: when replicas probe.
//   - watch.go and streak.go: what proves an overload. listen.go: how a new replica notices the others.
//   - history.go: what latency has done by itself, which is no proof and bounds the cuts.
//   - baseline.go and trial.go: what a probe or a trial says of the baseline.
//   - cuts.go: how far the size may fall before a probe has shown a queue, and how cuts are undone.
//   - losses.go: calls that time out or fail slowly under a limit.
//   - straggler.go: calls that hold a place for far longer than the others.
//   - contention.go: a dependency that has no knee.
//   - refusals.go, detector.go, alarm.go and bound.go: limits from failures.
//   - shared.go and suspect.go: the same for callers who can be refused.
//   - alone.go: a rate that was taken to be shared, and is not.
//   - futile.go: refusals that are about their requests, and lower no limit.
//   - flaky.go: refusals that come at any load, told from those that other replicas cause.
//   - stall.go: what happens when no call ends.
package limiter
