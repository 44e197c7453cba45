package poolhttp

import (
	"net/http"
	"strings"
)

// A path is told from others by its first kindSegments segments. One that is longer than longestWord is taken for an identifier.
const kindSegments, longestWord = 3, 24

// kindOf names a group of similar paths among the requests that share one route or have none, so that
// a slow path is not limited along with the quick ones. It is empty if the route already names the path.
func kindOf(r *http.Request, route string) string {
	catchesAll := route == "" || strings.HasSuffix(route, "/") || strings.HasSuffix(route, "...}")
	if !catchesAll || r.URL == nil {
		return ""
	}
	var kind strings.Builder
	kind.Grow(longestWord * kindSegments)
	kind.WriteString(r.Method[:min(len(r.Method), longestWord)])
	segments := 0
	for segment := range strings.SplitSeq(strings.TrimPrefix(r.URL.Path, "/"), "/") {
		if isIdentifier(segment) {
			segment = "*"
		}
		kind.WriteByte('/')
		kind.WriteString(segment)
		segments++
		if segments == kindSegments {
			break
		}
	}
	return kind.String()
}

// isIdentifier reports whether a segment of a path seems to be data, and not part of a route's name.
func isIdentifier(segment string) bool {
	const digits = "0123456789"
	word := strings.TrimRight(segment, digits)
	if len(segment) > longestWord || strings.ContainsAny(word, digits) {
		return true
	}
	switch number := len(segment) - len(word); word {
	case "":
		return number > 0
	case "v":
		return number > 2 // A version, such as "v10".
	default:
		return number > 1 // Names such as "oauth2" and "s3" end in one digit.
	}
}
