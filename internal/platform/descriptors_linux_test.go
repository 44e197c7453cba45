package platform

import (
	"os"
	"testing"
)

func TestOpenDescriptorsAreCountedWithAndWithoutTheKernelsHelp(t *testing.T) {
	const dir, files = "/proc/self/fd", 20
	listDescriptors(dir, 0) // The first file that Go opens also opens its poller's.
	before := listDescriptors(dir, 0)
	for range files {
		file, err := os.Open(os.DevNull)
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
	}
	listed := listDescriptors(dir, 0)
	open, limit := Descriptors()
	if listed != before+files || open != listed || limit < open {
		t.Errorf("%d listed and %d of %d counted, want %d", listed, open, limit, before+files)
	}
}

func TestAMissingDirectoryCountsNoDescriptors(t *testing.T) {
	got := new(listing).count(t.TempDir()+"/missing", 1024)
	if got != 0 {
		t.Errorf("counted %d", got)
	}
}

func BenchmarkDescriptors(b *testing.B) {
	for b.Loop() {
		Descriptors()
	}
}
