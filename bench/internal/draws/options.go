package draws

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/tandem-pool/tandem/bench/internal/family"
)

// The sets of seeds lie apart, so that no figure is reported on a draw that was tuned on.
var seedSets = map[string]struct{ first, size uint64 }{
	"ci":     {0, 1000},
	"tune":   {1000, 999_000},
	"report": {3_000_000, 1_000_000},
}

type options struct {
	families   []family.Family
	contenders []string
	seeds      []uint64
	replay     bool
	commits    []string
	worst      int
	plot       string
	cache      string
}

func parse(arguments []string, usage io.Writer) (options, error) {
	var o options
	var names []string
	for _, f := range family.All() {
		names = append(names, f.Name)
	}
	flags := flag.NewFlagSet("draws", flag.ContinueOnError)
	flags.SetOutput(usage)
	families := flags.String("families", strings.Join(names, ","), "the families to draw from")
	contenders := flags.String("contenders", family.Tandem, "all, or some of "+strings.Join(family.Contenders(), ","))
	set := flags.String("set", "tune", "which seeds to use: ci, tune or report")
	draws := flags.Uint64("draws", 50, "how many workloads to draw from each family")
	replay := flags.String("replay", "", "run one draw, such as `onepool:1007`, and print its trajectory")
	compare := flags.String("compare", "", "compare tandem at two `commits`, as in old,new, or at one with the working tree")
	flags.IntVar(&o.worst, "worst", 10, "how many of the worst draws to describe")
	flags.StringVar(&o.plot, "plot", "", "write the distributions to this SVG `file`")
	flags.StringVar(&o.cache, "cache", "results/draws", "the `directory` that keeps the peers' results")
	if err := flags.Parse(arguments); err != nil {
		return o, err
	}
	if flags.NArg() > 0 {
		return o, fmt.Errorf("%q is not a flag", flags.Arg(0))
	}
	if o.worst < 0 {
		return o, errors.New("-worst cannot be negative")
	}

	var err error
	if o.seeds, err = seedsOf(*set, *draws); err != nil {
		return o, err
	}
	if *replay != "" {
		name, number, _ := strings.Cut(*replay, ":")
		seed, err := strconv.ParseUint(number, 10, 64)
		if err != nil {
			return o, fmt.Errorf("-replay: %q is not a family and a seed, such as onepool:1007", *replay)
		}
		*families, o.seeds, o.replay = name, []uint64{seed}, true
	}
	for name := range strings.SplitSeq(*families, ",") {
		f, found := family.Named(name)
		if !found {
			return o, fmt.Errorf("no family is named %q; there are %s", name, strings.Join(names, ", "))
		}
		o.families = append(o.families, f)
	}
	o.contenders = strings.Split(*contenders, ",")
	if *contenders == "all" {
		o.contenders = family.Contenders()
	}
	for _, name := range o.contenders {
		if !slices.Contains(family.Contenders(), name) {
			return o, fmt.Errorf("no contender is named %q; there are %s", name, strings.Join(family.Contenders(), ", "))
		}
	}
	if *compare != "" {
		o.commits = strings.Split(*compare, ",")
	}
	if len(o.commits) > 2 {
		return o, errors.New("-compare takes one commit or two")
	}
	return o, nil
}

func seedsOf(name string, draws uint64) ([]uint64, error) {
	set, found := seedSets[name]
	if !found {
		return nil, fmt.Errorf("-set: %q is not ci, tune or report", name)
	}
	if draws == 0 || draws > set.size {
		return nil, fmt.Errorf("-draws must be from 1 to %d in the %s set", set.size, name)
	}
	seeds := make([]uint64, draws)
	for i := range seeds {
		seeds[i] = set.first + uint64(i)
	}
	return seeds, nil
}
