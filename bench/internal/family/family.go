// Package family draws workloads at random from wide families, and runs them.
//
// A seed fixes a workload: its dependencies, its arrivals and the length of every
// call, whoever serves it. A run must be made in a testing/synctest bubble, where
// waiting is free. The CPU is free there too, so its family runs on the simulator.
package family

import (
	"embed"
	"io"
	"slices"
	"time"
)

// Source is this package's code. A result stays valid for as long as it is the same.
//
//go:embed *.go
var Source embed.FS

// The contenders.
const (
	Tandem   = "tandem"   // with default options
	Informed = "informed" // static, and told the limits as they are at the start
	NoLimit  = "no-limit"
	Guess16  = "guess-16"
	Guess100 = "guess-100"
	Failsafe = "failsafe-go" // its adaptive limiter, with the window that suits each draw best
)

// Contenders lists them all.
func Contenders() []string {
	return []string{Tandem, Informed, NoLimit, Guess16, Guess100, Failsafe}
}

// A Family is a kind of workload, and what tandem should achieve on it.
type Family struct {
	Name, About string
	// Reference is the contender that the others are scored against.
	Reference string
	// Contenders are those that can run it.
	Contenders []string
	// Figures are those that its scores have. The first ranks the draws.
	Figures []Figure
	Targets []Target

	draw func(seed uint64) Workload
}

// Draw returns the workload that a seed stands for.
func (f Family) Draw(seed uint64) Workload { return f.draw(seed) }

// All lists the families.
func All() []Family {
	return []Family{
		healthyServers, stagedServers, unsteadyServers, impatientClients, busyServers,
		overloadedServers, spellsInOverload, slowedServers, hangUps, faultyRequests,
		onePools, contention, awkwardBacklogs, urlLists, faultyLists, quotas, fleets, cpuServices, namedScenarios,
	}
}

// Named looks a family up.
func Named(name string) (f Family, found bool) {
	i := slices.IndexFunc(All(), func(f Family) bool { return f.Name == name })
	if i < 0 {
		return Family{}, false
	}
	return All()[i], true
}

// A Workload is one draw from a family.
type Workload interface {
	// String describes it in words.
	String() string
	// Run puts a contender through it, and writes the trajectory if it is given a writer.
	Run(contender Contender, trajectory io.Writer) Outcome
	// Score compares a run with that of the family's reference.
	Score(ours, reference Outcome) Score
}

// A Contender is one of the named contenders with one of its settings.
type Contender struct {
	Name    string
	Setting int
}

// Settings is how many settings the named contender has to try on each draw.
func Settings(name string) int {
	if name == Failsafe {
		return len(failsafeWindows)
	}
	return 1
}

// Run is [Workload.Run], but it also waits for the work that callers left behind,
// without which a bubble cannot end.
func Run(w Workload, c Contender, trajectory io.Writer) Outcome {
	defer time.Sleep(24 * time.Hour)
	return w.Run(c, trajectory)
}
