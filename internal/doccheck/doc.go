// Package doccheck holds the test that type-checks every Go block in README.md
// and docs/*.md against the real packages.
//
// A block is a whole file, a run of declarations, or a run of statements, which
// is taken as the body of a function that returns an error. The last two need
// no imports, may leave variables unused, and may use ctx, p (a *pool.Pool),
// mux and err.
//
// A page declares any other name in an HTML comment, which holds from there to
// the end of the page. Functions in it need no body:
//
//	<!-- go
//	type Row struct{}
//	func save(context.Context, Row) error
//	-->
//
// The libraries that the docs compare with are required by testdata/peers, so
// that they stay out of the project's go.mod.
package doccheck
