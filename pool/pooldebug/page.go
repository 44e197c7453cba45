package pooldebug

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"slices"
	"sync"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/pool"
)

// The server draws everything, so html/template escapes every name and reason.
// The script only fetches the page again and swaps the parts that changed.
var (
	//go:embed page.html
	markup string
	//go:embed page.css
	style string
	//go:embed page.js
	script string
)

var pageTemplate = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("page").Funcs(template.FuncMap{
		"style":      func() template.CSS { return template.CSS(style) },
		"script":     func() template.JS { return template.JS(script) },
		"number":     formatNumber,
		"count":      formatCount,
		"size":       formatSize,
		"duration":   formatDuration,
		"percent":    formatPercent,
		"cause":      formatCause,
		"text":       formatText,
		"constraint": formatConstraint,
		"refusals":   listRefusals,
		"error":      formatError,
		"share":      share[int],
	}).Parse(markup))
})

// contentSecurityPolicy lets the browser run the page's own style and script, and nothing else.
var contentSecurityPolicy = sync.OnceValue(func() string {
	hash := func(text string) string {
		sum := sha256.Sum256([]byte(text))
		return base64.StdEncoding.EncodeToString(sum[:])
	}
	return fmt.Sprintf("default-src 'none'; style-src 'sha256-%s'; script-src 'sha256-%s'; "+
		"connect-src 'self'; form-action 'self'; img-src data:; base-uri 'none'", hash(style), hash(script))
})

// A page is what page.html shows of one pool.
type page struct {
	pool.Snapshot
	Pools      []string
	Verdict    verdict
	Outlook    verdict // on the goal
	Network    network
	Classes    classTable
	Charts     []chart
	Comparison []comparison
	WhatIf     whatIf
	Changes    []pool.Resize // newest first
}

func newPage(pools []string, p source, s pool.Snapshot, asked question) page {
	changes := slices.Clone(s.RecentResizes)
	slices.Reverse(changes)
	return page{
		Snapshot:   s,
		Pools:      pools,
		Verdict:    judge(p, s),
		Outlook:    judgeGoal(s),
		Network:    newNetwork(s),
		Classes:    newClassTable(s),
		Charts:     historyCharts(s),
		Comparison: compare(s),
		WhatIf:     newWhatIf(p, s, asked),
		Changes:    changes,
	}
}

func (p page) render() ([]byte, error) {
	var body bytes.Buffer
	err := pageTemplate().Execute(&body, p)
	return body.Bytes(), err
}

// A verdict is the state of a pool in a word and a sentence. Tone is a class of page.css.
type verdict struct{ Tone, Word, Sentence string }

// nearCapacity is the utilization from which queues grow steeply. The alert rules use it too.
const nearCapacity = 0.85

func judge(p source, s pool.Snapshot) verdict {
	load := fmt.Sprintf("The load is %s of capacity. %s", formatPercent(s.Utilization), describeBottleneck(p, s))
	waiting := s.Queued
	for _, stage := range s.Stages {
		waiting += stage.Queued
	}
	switch {
	case s.Closed:
		return verdict{"quiet", "Closed", "The pool takes no more jobs."}
	case s.Throughput == 0 && waiting > 0:
		return verdict{"bad", "Waiting", "Work is queued, and no job has finished lately."}
	case s.Rate == 0 && s.InFlight == 0:
		return verdict{"quiet", "Idle", "No jobs are arriving."}
	case !s.Known || s.Capacity == 0:
		return verdict{"quiet", "Learning", "The pool has not seen enough to know its capacity."}
	case s.Utilization >= 1:
		return verdict{"bad", "Overloaded", load}
	case s.Utilization >= nearCapacity:
		return verdict{"warn", "Near capacity", load}
	default:
		return verdict{"good", "Keeping up", load}
	}
}

// nearGoal is the share of the rate for the goal at which the alert rules warn.
const nearGoal = 0.9

func judgeGoal(s pool.Snapshot) verdict {
	reason := formatCause(s.GoalReason)
	load := fmt.Sprintf("The load is %s of the rate for the goal, and %s.", formatPercent(s.GoalUtilization), reason)
	switch {
	case s.GoalUnreachable:
		return verdict{"bad", "Out of reach.", fmt.Sprintf("The pool keeps serving, but %s.", reason)}
	case s.RateForGoal == 0 && s.CoresForGoal > s.Cores:
		return verdict{"bad", "Too few cores:", reason + "."}
	case s.RateForGoal == 0:
		return verdict{"quiet", "No rate yet:", reason + "."}
	case s.GoalUtilization > 1:
		return verdict{"bad", "No headroom.", load}
	case s.GoalUtilization > nearGoal:
		return verdict{"warn", "Little headroom.", load}
	default:
		return verdict{"good", "Within the goal.", load}
	}
}

// describeBottleneck tells a full CPU from a full stage, since only the first needs more cores.
func describeBottleneck(p source, s pool.Snapshot) string {
	const gain = 1.05 // more than the estimates move between the snapshot and this
	doubled, err := p.Predict(0, pool.AssumeCores(2*s.Cores))
	limitedByCPU := err != nil || doubled.Capacity > gain*s.Capacity
	switch {
	case s.Constraint == estimator.ByMemory:
		return "The bottleneck is memory."
	case s.Constraint == estimator.ByDescriptors:
		return "The bottleneck is the limit on open files."
	case s.Constraint == estimator.ByThreads:
		return "The bottleneck is threads: jobs block in system calls or in C."
	case s.Bottleneck == "" && !limitedByCPU:
		return "The bottleneck is something that jobs wait for outside any stage."
	case s.Bottleneck == "":
		return "The bottleneck is the CPU."
	case limitedByCPU:
		return fmt.Sprintf("The bottleneck is the CPU, and %s uses the most of it.", s.Bottleneck)
	default:
		return fmt.Sprintf("The bottleneck is %s.", s.Bottleneck)
	}
}

// A comparison is one statistic of latency, measured and predicted.
type comparison struct {
	Name                string
	Measured, Predicted bar
}

// A bar is a duration, zero if unknown, and its length beside the longest one.
type bar struct {
	Value time.Duration
	Width position
}

func compare(s pool.Snapshot) []comparison {
	measured, predicted := s.Measured, s.Predicted.Latency
	longest := max(measured.Mean, measured.P99, predicted.Mean, predicted.P99)
	row := func(name string, measured, predicted time.Duration) comparison {
		return comparison{name, bar{measured, share(measured, longest)}, bar{predicted, share(predicted, longest)}}
	}
	return []comparison{
		row("mean", measured.Mean, predicted.Mean),
		row("p50", measured.P50, predicted.P50),
		row("p90", measured.P90, predicted.P90),
		row("p99", measured.P99, predicted.P99),
	}
}
