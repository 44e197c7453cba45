package draws

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/tandem-pool/tandem/bench/internal/family"
	"github.com/tandem-pool/tandem/bench/internal/report"
)

// Main runs the command. The program must call [ServeIfWorker] first.
func Main(arguments []string, out, log io.Writer) error {
	o, err := parse(arguments, log)
	if err != nil {
		return err
	}
	r := runner{log: log}
	if r.program, err = os.Executable(); err != nil {
		return err
	}
	if r.cache, err = openCache(o.cache); err != nil {
		return err
	}
	switch {
	case o.replay:
		return r.replay(o, out)
	case o.commits != nil:
		return r.compare(o, out)
	}
	return r.report(o, out)
}

func (r runner) references(f family.Family, seeds []uint64) ([]family.Outcome, error) {
	return r.outcomes(f, seeds, family.Contender{Name: f.Reference})
}

// table leaves out the contenders that cannot run the family.
func (r runner) table(f family.Family, seeds []uint64, contenders []string) (table, error) {
	t := table{family: f, draws: map[string][]Draw{}}
	references, err := r.references(f, seeds)
	if err != nil {
		return t, err
	}
	for _, contender := range contenders {
		if !slices.Contains(f.Contenders, contender) {
			continue
		}
		t.contenders = append(t.contenders, contender)
		if t.draws[contender], err = r.scores(f, seeds, contender, references); err != nil {
			return t, err
		}
	}
	return t, nil
}

func (r runner) report(o options, out io.Writer) error {
	var panels []report.Distributions
	for _, f := range o.families {
		t, err := r.table(f, o.seeds, o.contenders)
		if err != nil {
			return err
		}
		if len(t.contenders) == 0 {
			continue
		}
		if _, err := fmt.Fprintln(out, t.markdown(o.worst)); err != nil {
			return err
		}
		panels = append(panels, t.distributions())
	}
	if o.plot == "" {
		return nil
	}
	return report.PlotDistributions(o.plot, panels)
}

func (r runner) replay(o options, out io.Writer) error {
	f := o.families[0]
	workload := f.Draw(o.seeds[0])
	references, err := r.references(f, o.seeds)
	if err != nil {
		return err
	}
	r.log = out
	for _, contender := range o.contenders {
		if !slices.Contains(f.Contenders, contender) {
			return fmt.Errorf("%s cannot run the %s family", contender, f.Name)
		}
		outcomes, err := r.run([]task{{Family: f.Name, Seed: o.seeds[0], Contender: family.Contender{Name: contender}, Trace: true}})
		if err != nil {
			return err
		}
		score := workload.Score(outcomes[0], references[0])
		if _, err := fmt.Fprintf(out, "%v\n%s: %s\n", workload, contender, figures(f, score)); err != nil {
			return err
		}
	}
	return nil
}

func (r runner) compare(o options, out io.Writer) (err error) {
	directory, err := os.MkdirTemp("", "draws")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(directory)) }()
	builds := []runner{r, r}
	for i, commit := range o.commits {
		if builds[i], err = r.at(commit, directory); err != nil {
			return err
		}
	}
	for _, f := range o.families {
		references, err := r.references(f, o.seeds)
		if err != nil {
			return err
		}
		var sides [2][]Draw
		for i, build := range builds {
			if sides[i], err = build.scores(f, o.seeds, family.Tandem, references); err != nil {
				return err
			}
		}
		if _, err := fmt.Fprintln(out, comparison(f, sides[0], sides[1])); err != nil {
			return err
		}
	}
	return nil
}
