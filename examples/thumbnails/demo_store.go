package main

import (
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const (
	storeLatency = 20 * time.Millisecond
	storeKeeps   = 1000 // thumbnails; older ones are forgotten
)

// A store stands in for an object store: PUT takes a while, and GET gives the
// object back.
type store struct {
	latency atomic.Int64 // a time.Duration

	mu      sync.Mutex
	objects map[string][]byte
	paths   []string // oldest first
}

func newStore() *store {
	s := &store{objects: map[string][]byte{}}
	s.setLatency(storeLatency)
	return s
}

func (s *store) setLatency(d time.Duration) { s.latency.Store(int64(d)) }

func (s *store) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodPut {
		if object := s.get(r.URL.Path); object != nil {
			w.Header().Set("Content-Type", "image/jpeg")
			_, _ = w.Write(object) // fails only if the client has left
		} else {
			http.NotFound(w, r)
		}
		return
	}
	object, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 1<<20))
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	time.Sleep(time.Duration(s.latency.Load()))
	s.put(r.URL.Path, object)
	w.WriteHeader(http.StatusCreated)
}

func (s *store) get(path string) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.objects[path]
}

func (s *store) put(path string, object []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, known := s.objects[path]; !known {
		s.paths = append(s.paths, path)
	}
	s.objects[path] = object
	if len(s.paths) > storeKeeps {
		delete(s.objects, s.paths[0])
		s.paths = s.paths[1:]
	}
}
