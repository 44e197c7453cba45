package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
)

// printTable prints every run beside the best static split.
func printTable(statics []score, tandem score) error {
	best := bestSplit(statics)
	fmt.Printf("\nThe best static split is %v.\n", best.split)
	triedSmaller := slices.ContainsFunc(statics, func(s score) bool { return s.split < best.split })
	triedLarger := slices.ContainsFunc(statics, func(s score) bool { return s.split > best.split })
	if !triedSmaller || !triedLarger {
		fmt.Println("It is at an end of -splits, so one that was not tried may be better.")
	}
	fmt.Printf("Targets: %g of its goodput, at most %g times its active queries, and %g of an even share for every replica.\n\n",
		minGoodputRatio, maxActiveRatio, minShare)

	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "limit\tgoodput/s\tof best\tactive\tof best\tleast share\trefused/s\ttimed out/s\t  targets")
	for _, s := range slices.Concat(statics, []score{tandem}) {
		verdict := "all met"
		missed := s.missed(best)
		if len(missed) > 0 {
			verdict = "missed: " + strings.Join(missed, ", ")
		}
		fmt.Fprintf(table, "%v\t%.0f\t%.2f\t%.1f\t%.2f\t%.2f\t%.0f\t%.0f\t  %s\n",
			s.split, s.goodput, s.goodput/best.goodput, s.active, s.active/best.active, s.leastShare, s.refused, s.timedOut, verdict)
	}
	return table.Flush()
}
