package draws

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"gonum.org/v1/gonum/stat"

	"github.com/tandem-pool/tandem/bench/internal/family"
	"github.com/tandem-pool/tandem/bench/internal/report"
)

// significance is the chance below which a difference counts as real. A comparison
// tests some thirty figures, so the usual 5% would find one or two in any two runs.
const significance = 0.01

// comparison sets two runs of the same draws side by side.
func comparison(f family.Family, before, after []Draw) string {
	grid := [][]string{{f.Name, "before", "after", "mean change", "chance", "verdict"}}
	for _, figure := range f.Figures {
		var differences []float64
		for i := range before {
			old, had := before[i].Score[figure.Name]
			now, has := after[i].Score[figure.Name]
			if had && has {
				differences = append(differences, now-old)
			}
		}
		if len(differences) == 0 {
			continue
		}
		change, p := stat.Mean(differences, nil), chance(differences)
		verdict := "better"
		if p >= significance {
			verdict = "within chance"
		} else if figure.Worse(change, 0) {
			verdict = "WORSE"
		}
		grid = append(grid, []string{figure.Name, spread(before, figure), spread(after, figure), fmt.Sprintf("%+.3g", change), fmt.Sprintf("%.2g", p), verdict})
	}
	return report.FormatGrid(grid)
}

// at returns a runner whose workers have today's workloads and the library of a commit.
// It builds them in the given directory.
func (r runner) at(revision, directory string) (runner, error) {
	const module = "github.com/tandem-pool/tandem"
	root, err := output("", "go", "list", "-m", "-f", "{{.Dir}}", module)
	if err != nil {
		return r, fmt.Errorf("-compare must be run in the bench directory: %w", err)
	}
	if r.commit, err = output(root, "git", "rev-parse", "--verify", "--end-of-options", revision+"^{commit}"); err != nil {
		return r, fmt.Errorf("-compare: %q is not a commit: %w", revision, err)
	}
	tree := filepath.Join(directory, r.commit)
	bench := filepath.Join(tree, "bench")
	r.program = filepath.Join(tree, "draws")
	steps := [][]string{
		{root, "git", "archive", "--prefix", r.commit + "/", "-o", tree + ".tar", r.commit, "--", ".", ":!bench"},
		{directory, "tar", "-xf", tree + ".tar"},
		{root, "cp", "-R", "bench", bench},
		// The fleets need this file to compile, and older commits lack it.
		{root, "cp", "internal/clock/skew.go", filepath.Join(tree, "internal", "clock")},
		{bench, "go", "build", "-o", r.program, "./cmd/draws"},
	}
	for _, step := range steps {
		if _, err := output(step[0], step[1], step[2:]...); err != nil {
			return r, fmt.Errorf("-compare: building %s: %w", revision, err)
		}
	}
	return r, nil
}

func output(directory, program string, arguments ...string) (string, error) {
	command := exec.Command(program, arguments...)
	command.Dir, command.Env = directory, append(os.Environ(), "GOWORK=off")
	var complaint strings.Builder
	command.Stderr = &complaint
	text, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", program, err, strings.TrimSpace(complaint.String()))
	}
	return strings.TrimSpace(string(text)), nil
}
