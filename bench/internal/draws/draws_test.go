package draws

import (
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tandem-pool/tandem/bench/internal/family"
)

func goodputs(values ...float64) (draws []Draw) {
	for seed, value := range values {
		draws = append(draws, Draw{uint64(seed), family.Score{family.Goodput.Name: value}})
	}
	return draws
}

func TestATargetSetsAsideOnlyItsShareOfTheDraws(t *testing.T) {
	draws := goodputs(1, 0.2, 1, 1, 0.9, 1, 1, 1, 1, 1)
	for _, c := range []struct {
		share, bound float64
		met          bool
	}{{0, 0.2, true}, {0, 0.21, false}, {0.1, 0.9, true}, {0.1, 0.91, false}, {0.5, 1, true}} {
		if _, met := meets(draws, family.Target{Figure: family.Goodput, Share: c.share, Bound: c.bound}); met != c.met {
			t.Errorf("%+v: met is %t", c, met)
		}
	}
	if _, met := meets(draws, family.Target{Figure: family.Fairness}); met {
		t.Error("a target is met by draws that lack its figure")
	}
}

func TestAComparisonTellsAChangeFromChance(t *testing.T) {
	f, _ := family.Named("onepool")
	numbers := rand.New(rand.NewPCG(1, 2))
	for want, shift := range map[string]float64{"within chance": 0, "better": 0.02, "WORSE": -0.02} {
		var before, after []float64
		for range 100 {
			before = append(before, numbers.Float64())
			after = append(after, before[len(before)-1]+shift+0.02*numbers.NormFloat64())
		}
		if got := comparison(f, goodputs(before...), goodputs(after...)); !strings.Contains(got, want) {
			t.Errorf("a shift of %v is not %q:\n%s", shift, want, got)
		}
	}
}

func TestTheSetsOfSeedsLieApart(t *testing.T) {
	for name, a := range seedSets {
		for other, b := range seedSets {
			if name != other && a.first <= b.first && b.first < a.first+a.size {
				t.Errorf("%s begins within %s", other, name)
			}
		}
	}
}

func TestBadArgumentsAreNamed(t *testing.T) {
	for arguments, want := range map[string]string{
		"-families nope":      `no family is named "nope"`,
		"-contenders nope":    `no contender is named "nope"`,
		"-set all":            `"all" is not ci, tune or report`,
		"-set ci -draws 1001": "from 1 to 1000",
		"-replay onepool":     "not a family and a seed",
		"-compare a,b,c":      "one commit or two",
		"-worst -1":           "cannot be negative",
		"onepool":             "not a flag",
	} {
		if _, err := parse(strings.Fields(arguments), io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", arguments, err, want)
		}
	}
}

func TestTheCommandReportsPlotsReplaysAndKeepsThePeers(t *testing.T) {
	directory := t.TempDir()
	run := func(arguments ...string) (string, error) {
		var out strings.Builder
		err := Main(append(arguments, "-cache", directory), &out, os.Stderr)
		return out.String(), err
	}
	plot := filepath.Join(directory, "plot.svg")
	arguments := []string{"-families", "backlogs", "-draws", "2", "-contenders", "tandem,informed", "-plot", plot}
	text, err := run(arguments...)
	if err != nil || !strings.Contains(text, "| informed") || !strings.Contains(text, "`backlogs:1001`") {
		t.Fatalf("%v\n%s", err, text)
	}
	if svg, err := os.ReadFile(plot); err != nil || !strings.Contains(string(svg), "shortfall") {
		t.Errorf("the plot lacks its figure: %v", err)
	}
	if text, err := run("-replay", "backlogs:1001"); err != nil || !strings.Contains(text, "door") {
		t.Errorf("the replay has no trajectory: %v\n%s", err, text)
	}

	kept, _ := filepath.Glob(filepath.Join(directory, "*", "*.json"))
	if len(kept) != 2 || strings.Contains(strings.Join(kept, " "), "_tandem_") {
		t.Fatalf("kept %v, want the results of the reference and the informed pool", kept)
	}
	if err := os.WriteFile(kept[0], []byte("{"), 0o644); err != nil {
		t.Fatal(err)
	}
	if _, err := run(arguments...); err == nil || !strings.Contains(err.Error(), kept[0]) {
		t.Errorf("got %v, want an error that names the broken file", err)
	}
}
