package pool_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/tandem-pool/tandem/pool"
)

func TestNonsenseAtConstructionPanicsAndNamesIt(t *testing.T) {
	p, other := pool.New("one"), pool.New("two")
	defer p.Close()
	defer other.Close()
	for want, construct := range map[string]func(){
		`New("")`:                func() { pool.New("") },
		"zero Option":            func() { pool.New("p", pool.Option{}) },
		"MaxWait(-1ns)":          func() { pool.MaxWait(-1) },
		"QueueLimit(0)":          func() { pool.QueueLimit(0) },
		"IdleTimeout(0s)":        func() { pool.IdleTimeout(0) },
		"OnError(nil)":           func() { pool.OnError(nil) },
		"WithPolicy(nil)":        func() { pool.WithPolicy(nil) },
		"Window(0)":              func() { pool.Window(0) },
		"Max(0)":                 func() { p.Stage("a", pool.Max(0)) },
		"Fixed(2000000)":         func() { p.Stage("a", pool.Fixed(2_000_000)) },
		"Min(5) is above Max(2)": func() { p.Stage("a", pool.Min(5), pool.Max(2)) },
		"Start":                  func() { pool.Start(nil, echo[int]) },
		`is in pool "two"`:       func() { pool.Then(pool.Start(p.Stage("a"), echo[int]), other.Stage("b"), echo[int]) },
	} {
		func() {
			defer func() {
				if got := fmt.Sprint(recover()); !strings.Contains(got, want) {
					t.Errorf("panic = %q, want it to contain %q", got, want)
				}
			}()
			construct()
		}()
	}
}

func TestNonsenseAtRunTimeIsAnErrorAndChangesNothing(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		s := p.Stage("a", pool.Min(2), pool.Max(3))
		_, zeroFlow := pool.Flow[int, int]{}.Do(t.Context(), 1)
		for i, err := range []error{
			s.Resize(pool.Max(-1)), s.Resize(pool.Min(9), pool.Max(8)), s.Resize(pool.StageOption{}),
			s.Do(t.Context(), nil), s.Go(t.Context(), nil), p.Do(t.Context(), nil), zeroFlow,
		} {
			wantEqual(t, "case "+strconv.Itoa(i)+" fails", err != nil, true)
		}
		wantEqual(t, "same name, same stage", p.Stage("a"), s)
		got := p.Snapshot().Stages[0]
		wantEqual(t, "bounds", [2]int{got.Min, got.Max}, [2]int{2, 3})
	})
}

func TestStageForEachRequestIsRefusedPastTheLimit(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		for i := range 5000 {
			p.Stage("request-" + strconv.Itoa(i))
		}
		wantEqual(t, "stages", len(p.Snapshot().Stages), 1024)
		wantIs(t, p.Stage("request-0").Do(t.Context(), nothing), nil)
		for _, name := range []string{"one more", "", "\xff", strings.Repeat("n", 257)} {
			s := p.Stage(name)
			_, inFlow := pool.Then(pool.Start(p.Stage("request-0"), echo[int]), s, echo[int]).Submit(t.Context(), 1)
			for _, err := range []error{s.Do(t.Context(), mustNotRun(t)), s.Go(t.Context(), mustNotRun(t)), s.Resize(), inFlow} {
				wantIs(t, err, pool.ErrLimit)
			}
		}
	})
}
