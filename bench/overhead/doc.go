// Package overhead holds Go benchmarks of what tandem itself costs, beside
// other pools. It has no API:
//
//	go test -bench . ./overhead
//
// tandem runs with its default options, so its estimators are on. Peers get
// eight workers a stage. A metric named "x-peer" is tandem's time divided by
// that peer's in the same run.
package overhead
