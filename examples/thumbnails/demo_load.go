package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

const (
	clientTimeout = 2 * time.Second
	// maxClients bounds the demonstration's own sockets and memory.
	maxClients = 2000
)

type phase struct {
	name         string
	seconds      int
	load         float64 // as a share of what the machine can do
	storeLatency time.Duration
}

var phases = []phase{
	{"calm", 4, 0.5, storeLatency},
	{"slow store", 5, 0.5, 10 * storeLatency},
	{"overload", 6, 2, storeLatency},
	{"calm again", 3, 0.5, storeLatency},
}

// A demo plays the service's clients, and reports what they and the pool see.
type demo struct {
	pool     *pool.Pool
	store    *store
	client   *http.Client
	url      string
	pictures []*picture
	sent     atomic.Int64

	mu     sync.Mutex
	out    io.Writer
	second tally
}

// A tally is what the clients saw in one second.
type tally struct {
	latencies             []time.Duration // of the thumbnails made
	refused, broken, lost int
}

func (d *demo) printf(format string, args ...any) {
	d.mu.Lock()
	defer d.mu.Unlock()
	_, _ = fmt.Fprintf(d.out, format, args...) // there is nowhere else to report to
}

func (d *demo) run(ctx context.Context, dir string, unpooled http.Handler, repeat bool) (err error) {
	if d.pictures, err = loadPictures(dir, d.printf); err != nil {
		return err
	}
	peak, err := d.measurePeak(ctx, unpooled)
	if err != nil || ctx.Err() != nil {
		return err
	}
	d.printf("\nWith %d pictures, this machine answers about %.0f requests a second.\n\n", len(d.pictures), peak)

	for ctx.Err() == nil {
		d.play(ctx, peak)
		if !repeat {
			break
		}
	}
	d.printEstimates()
	return nil
}

// measurePeak keeps the cores full for a second. It goes round the pool, which
// thus meets the first phase knowing nothing.
func (d *demo) measurePeak(ctx context.Context, unpooled http.Handler) (perSecond float64, err error) {
	url, stop, err := listen(anyLoopbackPort, unpooled)
	if err != nil {
		return 0, err
	}
	defer stop()
	d.store.setLatency(0)

	var answered, made atomic.Int64
	var clients sync.WaitGroup
	start := time.Now()
	for range 2 * runtime.GOMAXPROCS(0) {
		clients.Go(func() {
			for time.Since(start) < time.Second && ctx.Err() == nil {
				if d.post(ctx, url) == http.StatusCreated {
					made.Add(1)
				}
				answered.Add(1)
			}
		})
	}
	clients.Wait()
	if made.Load() == 0 && ctx.Err() == nil {
		return 0, errors.New("no picture could be made into a thumbnail")
	}
	return float64(answered.Load()) / time.Since(start).Seconds(), nil
}

// play goes through the phases. Requests come at random moments and do not
// wait for earlier ones, as those of independent users do.
func (d *demo) play(ctx context.Context, peak float64) {
	var clients sync.WaitGroup
	defer clients.Wait()
	sockets := make(chan struct{}, maxClients)

	d.printHeader()
	end := time.Now()
	for _, phase := range phases {
		d.store.setLatency(phase.storeLatency)
		gap := func() time.Duration {
			return time.Duration(rand.ExpFloat64() / (phase.load * peak) * float64(time.Second))
		}
		for range phase.seconds {
			offered := 0
			due := end.Add(gap())
			for end = end.Add(time.Second); due.Before(end); due = due.Add(gap()) {
				if !sleepUntil(ctx, due) {
					return
				}
				offered++
				select {
				case sockets <- struct{}{}:
					deadline := due.Add(clientTimeout)
					clients.Go(func() { d.request(ctx, deadline); <-sockets })
				default:
					d.count(0, 0)
				}
			}
			if !sleepUntil(ctx, end) {
				return
			}
			d.printSecond(phase.name, offered)
		}
	}
}

func sleepUntil(ctx context.Context, t time.Time) bool {
	select {
	case <-time.After(time.Until(t)):
		return true
	case <-ctx.Done():
		return false
	}
}

// request is timed from when it was due, so a late sender hides no delay.
func (d *demo) request(ctx context.Context, deadline time.Time) {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	status := d.post(ctx, d.url)
	d.count(status, clientTimeout-time.Until(deadline))
}

// post sends the next picture, and returns the status, or 0 without an answer.
func (d *demo) post(ctx context.Context, url string) int {
	picture := d.pictures[(d.sent.Add(1)-1)%int64(len(d.pictures))]
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url+"/thumbnails", bytes.NewReader(picture.data))
	if err != nil {
		return 0
	}
	response, err := d.client.Do(request)
	if err != nil {
		return 0
	}
	message, err := io.ReadAll(response.Body)
	if errors.Join(err, response.Body.Close()) != nil {
		return 0
	}
	if blamesPicture(response.StatusCode) {
		picture.complain.Do(func() {
			d.printf("%s: %d %s\n", picture.name, response.StatusCode, strings.TrimSpace(string(message)))
		})
	}
	return response.StatusCode
}

func blamesPicture(status int) bool { return status/100 == 4 }

func (d *demo) count(status int, latency time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case status == http.StatusCreated:
		d.second.latencies = append(d.second.latencies, latency)
	case status == http.StatusServiceUnavailable:
		d.second.refused++
	case blamesPicture(status):
		d.second.broken++
	default:
		d.second.lost++
	}
}

func (d *demo) printHeader() {
	d.printf("%-10s %s   %s\n", "", "------------ clients, a second ------------", "------- busy/workers, by stage -------")
	d.printf("%-10s %5s %5s %7s %6s %5s %10s  ", "phase", "sent", "made", "refused", "broken", "lost", "p99")
	for _, stage := range d.pool.Snapshot().Stages {
		d.printf(" %7s", stage.Name)
	}
	d.printf(" %6s\n", "queued")
}

func (d *demo) printSecond(phase string, offered int) {
	d.mu.Lock()
	t := d.second
	d.second = tally{}
	d.mu.Unlock()

	p99 := "-"
	if n := len(t.latencies); n > 0 {
		slices.Sort(t.latencies)
		p99 = fmt.Sprintf("%d ms", t.latencies[n*99/100].Milliseconds())
	}
	snapshot := d.pool.Snapshot()
	var sizes strings.Builder
	for _, stage := range snapshot.Stages {
		fmt.Fprintf(&sizes, " %7s", fmt.Sprintf("%d/%d", stage.Busy, stage.Workers))
	}
	d.printf("%-10s %5d %5d %7d %6d %5d %10s  %s %6d\n",
		phase, offered, len(t.latencies), t.refused, t.broken, t.lost, p99, &sizes, snapshot.Queued)
}

func (d *demo) printEstimates() {
	snapshot := d.pool.Snapshot()
	if !snapshot.Known {
		d.printf("\nThe pool has seen too few jobs to estimate its capacity.\n")
		return
	}
	d.printf("\nThe pool puts its capacity at %.0f requests a second, with %s as the bottleneck.\n", snapshot.Capacity, snapshot.Bottleneck)
	for _, stage := range snapshot.Stages {
		d.printf("  %-6s %5.1f ms of CPU, %5.1f ms of wait: %s\n",
			stage.Name, 1000*stage.CPU.Seconds(), 1000*stage.Wait.Seconds(), stage.Reason)
	}
}
