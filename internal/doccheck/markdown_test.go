package doccheck

import (
	"fmt"
	"strings"
)

// A snippet is Go source that begins with a line directive, so that errors
// point into the page it came from.
type snippet struct {
	directive, code string
}

// A block is a fenced snippet, with the hidden declarations above it.
type block struct {
	snippet
	hidden []snippet
}

func goBlocks(page, markdown string) ([]block, error) {
	var blocks []block
	var hidden []snippet
	lines := strings.Split(markdown, "\n")
	for i := 0; i < len(lines); i++ {
		opener := strings.TrimSpace(lines[i])
		var closer string
		switch {
		case opener == "<!-- go":
			closer = "-->"
		case strings.HasPrefix(opener, "```"):
			closer = "```"
		default:
			continue
		}

		first := i + 1
		for i++; i < len(lines) && strings.TrimSpace(lines[i]) != closer; {
			i++
		}
		if i == len(lines) {
			return nil, fmt.Errorf("%s:%d: %s is never closed", page, first, opener)
		}
		s := snippet{fmt.Sprintf("//line %s:%d\n", page, first+1), strings.Join(lines[first:i], "\n")}
		switch opener {
		case "<!-- go":
			hidden = append(hidden, s)
		case "```go":
			blocks = append(blocks, block{s, hidden})
		}
	}
	return blocks, nil
}
