// Package platform asks the operating system about the process: the CPU clocks of
// its threads and its children, the cores that it may run on, its cgroup's limits
// and its file descriptors. Each answer has a fallback where a system cannot give
// it. Nothing here locks a goroutine to its thread.
package platform
