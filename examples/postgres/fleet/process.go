package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"time"
)

// A process is the parent's hold on one child.
type process struct {
	cmd   *exec.Cmd
	input io.Closer

	healthy chan struct{} // closed when the child has served a request
	exited  chan struct{} // closed when the child is gone, and result and err are set
	result  tally
	err     error
}

// startProcess runs this program again as a replica, which is killed if ctx ends.
func startProcess(ctx context.Context, given settings) (*process, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	encoded, err := json.Marshal(given)
	if err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, program, "-replica", string(encoded))
	cmd.Stderr = os.Stderr
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	output, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &process{cmd: cmd, input: input, healthy: make(chan struct{}), exited: make(chan struct{})}
	go p.follow(bufio.NewReader(output))
	return p, nil
}

// follow reads what the child prints, and waits for it to exit.
func (p *process) follow(output *bufio.Reader) {
	defer close(p.exited)
	line, readErr := output.ReadString('\n')
	if line == healthyLine {
		close(p.healthy)
		line, readErr = output.ReadString('\n')
	}
	decodeErr := json.Unmarshal([]byte(line), &p.result)
	exitErr := p.cmd.Wait()
	p.err = cmp.Or(exitErr, readErr, decodeErr)
}

// awaitHealthy waits for the child's first answer, as a rolling deployment would.
// A child that gives none does not stop the run: the audit reports it.
func (p *process) awaitHealthy() {
	select {
	case <-p.healthy:
	case <-p.exited:
	case <-time.After(patience):
	}
}

// askToStop makes the child stop its arrivals, and exit when its requests have ended.
func (p *process) askToStop() {
	_ = p.input.Close() // fails only if it is closed already
}

// stop returns when the child is gone, with an error unless it ended cleanly.
func (p *process) stop() error {
	p.askToStop()
	select {
	case <-p.exited:
	case <-time.After(patience):
		_ = p.cmd.Process.Kill() // fails only if it has just exited
		<-p.exited
	}
	return p.err
}
