// Command modelcheck measures package model against the simulator: Table I of Vlasiou et al.,
// and families of random networks. It prints Markdown, and exits with 1 if a target is missed.
//
//	go run ./cmd/modelcheck                         # everything
//	go run ./cmd/modelcheck -only table,plain -seed 7
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
)

func main() {
	names := []string{"table"}
	for _, f := range families {
		names = append(names, f.name)
	}
	var simulator simulator
	only := flag.String("only", strings.Join(names, ","), "the checks to run")
	seed := flag.Uint64("seed", 1, "the seed of the random networks")
	count := flag.Int("networks", 200, "the networks in each family")
	flag.Float64Var(&simulator.effort, "effort", 1, "a factor on the length of each simulation")
	flag.StringVar(&simulator.cache, "cache", "", "a `directory` that keeps simulations for later runs; empty it when the simulator changes")
	flag.Parse()

	chosen := strings.Split(*only, ",")
	for _, name := range chosen {
		if !slices.Contains(names, name) {
			exit(2, fmt.Errorf("no check is named %q; there are %s", name, strings.Join(names, ", ")))
		}
	}
	if *count < 1 || !(simulator.effort >= 0.01 && simulator.effort <= 100) {
		exit(2, errors.New("-networks must be at least 1, and -effort from 0.01 to 100"))
	}

	var missed []error
	if slices.Contains(chosen, "table") {
		missed = append(missed, checkTable(os.Stdout, simulator))
	}
	for _, f := range families {
		if slices.Contains(chosen, f.name) {
			missed = append(missed, checkFamily(os.Stdout, simulator, f, *seed, *count))
		}
	}
	if err := errors.Join(missed...); err != nil {
		exit(1, err)
	}
}

func exit(code int, err error) {
	fmt.Fprintln(os.Stderr, "modelcheck:", err)
	os.Exit(code)
}
