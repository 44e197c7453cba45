package limiter

// futileRounds is how many times in a row a repeat must be refused, and a later first attempt accepted, to
// show that the refusals are about their requests. A full dependency refuses both kinds of call alike.
const futileRounds = 6

// outageRefusals calls in a row that are refused show an outage, whatever was known of the requests or of other replicas.
const outageRefusals = 12

// futility tells a dependency that always refuses some requests, as with a broken shard, from one that is full.
// Fewer calls do not help the first kind, so its refusals must not lower a limit.
type futility struct {
	rounds  int    // since a repeat was last accepted
	refused uint64 // the number of the refused repeat that opened this round, or 0
	untried bool   // no first attempt has begun since a repeat was refused
	inARow  int    // first attempts refused since a call was last accepted
}

func (u *futility) isProven() bool { return u.rounds >= futileRounds && u.inARow < outageRefusals }

// NeedsFirstAttempt reports whether only a request that has not been refused can show if the dependency is up.
// Repeats should then let a first attempt go ahead, or the requests that are always refused would
// take every turn.
func (l *Limiter) NeedsFirstAttempt() bool {
	return l.refusals.futility.untried && l.refusals.isBound()
}

func (u *futility) begin(caller Caller) { u.untried = u.untried && caller.Repeat }

func (u *futility) refuse(call Call) {
	u.untried = u.untried || call.Repeat
	switch {
	case !call.Repeat:
		u.inARow++
	case u.refused == 0:
		u.refused = call.number
	}
}

// accept records a success, and reports whether it completes the proof that the refusals are about
// their requests.
func (u *futility) accept(call Call) bool {
	u.inARow = 0
	if call.Repeat {
		*u = futility{}
	}
	// A repeat that was accepted before this call began has had time to end, and to undo the count.
	if u.refused == 0 || call.number < u.refused {
		return false
	}
	u.refused = 0
	u.rounds++
	return u.rounds == futileRounds
}
