package draws

import (
	"os"
	"testing"
)

// The test binary is its own worker.
func TestMain(m *testing.M) {
	ServeIfWorker()
	os.Exit(m.Run())
}
