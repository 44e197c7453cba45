package poolhttp

import (
	"net/http"
	"strings"
)

// A path is told from others by its first few segments. One that is long or has a
// digit is taken for an identifier, unless it is as short as "v2".
const kindSegments, longestWord, longestVersion = 3, 24, 3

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
		isVersion := len(segment) <= longestVersion && strings.HasPrefix(segment, "v")
		if len(segment) > longestWord || strings.ContainsAny(segment, "0123456789") && !isVersion {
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
