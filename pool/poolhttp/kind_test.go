package poolhttp

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestAKindKeepsAPathsNamesAndDropsItsIdentifiers(t *testing.T) {
	for path, want := range map[string]string{
		"/":                                    "GET/",
		"/orders/7":                            "GET/orders/*",
		"/v10/oauth2/token/refresh":            "GET/v10/oauth2/token",
		"/s3/v2026":                            "GET/s3/*",
		"/users/user42/avatar":                 "GET/users/*/avatar",
		"/commits/a3f":                         "GET/commits/*",
		"/posts/how-to-size-a-pool-of-workers": "GET/posts/*",
	} {
		if got := kindOf(httptest.NewRequest(http.MethodGet, path, nil), ""); got != want {
			t.Errorf("%s is of kind %q, want %q", path, got, want)
		}
	}
}
