package main

import (
	"encoding/json"
	"fmt"
	"os"
	"runtime"
	"strings"
	"time"
)

const resultsVersion = 1

// results is everything measured. Its JSON is the saved format.
type results struct {
	Version    int        `json:"version"`
	Machine    string     `json:"machine"`
	Service    []cell     `json:"service,omitempty"`
	Throughput []cell     `json:"throughput,omitempty"`
	TTL        []cell     `json:"ttl,omitempty"`
	Memory     []heapUse  `json:"memory,omitempty"`
	Latency    []phaseRun `json:"latency,omitempty"`
}

// cell is one workload, on which the contenders took turns.
type cell struct {
	Workload   string  `json:"workload"`
	Keys       string  `json:"keys"`
	Goroutines int     `json:"goroutines"`
	Entries    int     `json:"entries"`
	Speeds     []speed `json:"speeds"`
}

type speed struct {
	Name     string    `json:"name"`
	Role     role      `json:"role"`
	Median   float64   `json:"median"` // requests a second
	Rounds   []float64 `json:"rounds"`
	Spread   float64   `json:"spread"`
	HitRatio float64   `json:"hit_ratio"`
	Ratio    float64   `json:"ratio"` // to the fastest peer; 0 if none ran
}

// heapUse is heap bytes for each entry held.
type heapUse struct {
	Name    string  `json:"name"`
	Role    role    `json:"role"`
	Entries int     `json:"entries"`
	Service bool    `json:"service,omitempty"`
	Filled  float64 `json:"filled"`
	Churned float64 `json:"churned"` // 0 for a map that never evicts
}

// phaseRun is one phase of a cache's life, on each contender that has it.
type phaseRun struct {
	Phase      string  `json:"phase"`
	Entries    int     `json:"entries"`
	Goroutines int     `json:"goroutines"`
	Delays     []delay `json:"delays"`
}

type delay struct {
	Name  string        `json:"name"`
	Role  role          `json:"role"`
	Get   percentiles   `json:"get"`
	Set   percentiles   `json:"set"`
	Event time.Duration `json:"event_ns,omitempty"` // how long the Resize or Save took
}

type percentiles struct {
	Calls int64         `json:"calls"`
	P50   time.Duration `json:"p50_ns"`
	P99   time.Duration `json:"p99_ns"`
	P999  time.Duration `json:"p999_ns"`
	Max   time.Duration `json:"max_ns"`
}

func newResults() *results {
	machine := fmt.Sprintf("%d cores, GOMAXPROCS %d, %s %s/%s",
		runtime.NumCPU(), runtime.GOMAXPROCS(0), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	info, _ := os.ReadFile("/proc/cpuinfo") // only Linux has it
	for line := range strings.Lines(string(info)) {
		if field, model, _ := strings.Cut(line, ":"); strings.TrimSpace(field) == "model name" {
			machine = strings.TrimSpace(model) + ", " + machine
			break
		}
	}
	return &results{Version: resultsVersion, Machine: machine}
}

// load joins saved results, which must come from one machine.
func load(paths []string) (*results, error) {
	all := &results{Version: resultsVersion}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		var r results
		if err := json.Unmarshal(data, &r); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		if r.Version != resultsVersion {
			return nil, fmt.Errorf("%s: the results are of version %d, not %d", path, r.Version, resultsVersion)
		}
		if all.Machine != "" && all.Machine != r.Machine {
			return nil, fmt.Errorf("%s: measured on %q, not on %q", path, r.Machine, all.Machine)
		}
		all.Machine = r.Machine
		all.Throughput = append(all.Throughput, r.Throughput...)
		all.Service = append(all.Service, r.Service...)
		all.TTL = append(all.TTL, r.TTL...)
		all.Memory = append(all.Memory, r.Memory...)
		all.Latency = append(all.Latency, r.Latency...)
	}
	return all, nil
}
