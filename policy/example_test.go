package policy_test

import (
	"context"
	"fmt"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/policy"
	"github.com/tandem-pool/tandem/pool"
)

// fewInFlight is the default policy, with a bound on jobs in flight to save memory.
type fewInFlight struct{ policy.Policy }

func (f fewInFlight) Plan(e estimator.Estimates) policy.Plan {
	plan := f.Policy.Plan(e)
	if plan.Door.Workers > 8 {
		plan.Door = policy.Size{Workers: 8, Reason: "each job holds a large image"}
	}
	return plan
}

func ExamplePolicy() {
	p := pool.New("images", pool.WithPolicy(fewInFlight{policy.Default()}))
	_ = p.Do(context.Background(), func(context.Context) error { return nil })
	p.Close()

	s := p.Snapshot()
	fmt.Println(s.Limit, "because", s.Reason)
	// Output: 8 because each job holds a large image
}
