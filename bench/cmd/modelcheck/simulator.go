package main

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"github.com/tandem-pool/tandem/internal/sim"
	"github.com/tandem-pool/tandem/model"
)

// latency is a response time, simulated or predicted, in seconds.
type latency struct{ Mean, P99 float64 }

type simulator struct {
	effort float64
	cache  string
}

func (s simulator) measure(n model.Network, jobs float64) (latency, error) {
	count := int(jobs * s.effort)
	path := filepath.Join(s.cache, fmt.Sprintf("%x.json", sha256.Sum256(fmt.Append(nil, n, count))))
	var measured latency
	if s.cache != "" {
		if kept, err := os.ReadFile(path); err == nil && json.Unmarshal(kept, &measured) == nil {
			return measured, nil
		}
	}
	result, err := sim.Steady(n, count, 1)
	if err != nil {
		return latency{}, err
	}
	measured = latency{result.Mean, result.Quantile(0.99)}
	if s.cache == "" {
		return measured, nil
	}
	encoded, err := json.Marshal(measured)
	if err != nil {
		return latency{}, err
	}
	if err := os.MkdirAll(s.cache, 0o755); err != nil {
		return latency{}, err
	}
	return measured, os.WriteFile(path, encoded, 0o644)
}
