// Package peers keeps the libraries that the docs compare with in go.mod.
package peers

import (
	_ "github.com/alitto/pond/v2"
	_ "github.com/destel/rill"
	_ "github.com/panjf2000/ants/v2"
	_ "golang.org/x/sync/errgroup"
)
