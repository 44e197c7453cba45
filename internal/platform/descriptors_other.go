//go:build !unix

package platform

// Descriptors returns zeros, since this system sets no limit that a pool could reach.
func Descriptors() (open, limit int) { return 0, 0 }
