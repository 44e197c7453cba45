// Package sharedcpu is the one view of the CPU that all pools in a process
// share: the cores the process may use, the CPU time it has used, the length of
// the scheduler's run queue, the CPU time of one piece of work, and each pool's
// fair share.
//
// Importing it starts nothing, and all of it is safe for concurrent use.
package sharedcpu
