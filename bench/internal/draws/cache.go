package draws

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/tandem-pool/tandem/bench/internal/family"
)

// A cache keeps the outcomes that cannot change: the peers', and tandem's at a commit.
// A nil cache keeps nothing.
type cache struct{ directory string }

// openCache uses a directory that is named for the families' code, so that a change to that code starts afresh.
func openCache(parent string) (*cache, error) {
	names, err := fs.Glob(family.Source, "*.go")
	if err != nil {
		return nil, err
	}
	var code []byte
	for _, name := range names {
		text, err := family.Source.ReadFile(name)
		if err != nil {
			return nil, err
		}
		if !strings.HasSuffix(name, "_test.go") {
			code = append(code, text...)
		}
	}
	c := &cache{filepath.Join(parent, fmt.Sprintf("%.6x", sha256.Sum256(code)))}
	return c, os.MkdirAll(c.directory, 0o755)
}

func (c *cache) path(name string) string { return filepath.Join(c.directory, name+".json") }

func (c *cache) load(name string) (map[uint64]family.Outcome, error) {
	bySeed := map[uint64]family.Outcome{}
	if c == nil {
		return bySeed, nil
	}
	text, err := os.ReadFile(c.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return bySeed, nil
	}
	if err == nil {
		err = json.Unmarshal(text, &bySeed)
	}
	if err != nil || bySeed == nil {
		return nil, errors.Join(fmt.Errorf("%s does not hold cached results; delete it to make those runs again", c.path(name)), err)
	}
	return bySeed, nil
}

func (c *cache) store(name string, bySeed map[uint64]family.Outcome) error {
	if c == nil {
		return nil
	}
	text, err := json.Marshal(bySeed)
	if err != nil {
		return err
	}
	// An interrupted write must not spoil the results that were there, nor must another process's write.
	partial := fmt.Sprintf("%s.%d.partial", c.path(name), os.Getpid())
	if err := os.WriteFile(partial, text, 0o644); err != nil {
		return err
	}
	return os.Rename(partial, c.path(name))
}
