package main

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/winnowcache/winnow/loadtest"
)

// loaderPrefix marks a workload whose reads go through the cache's loader.
const loaderPrefix = "loader-"

var (
	serviceWorkloads  = []string{"read", "mixed", "aside", "write", loaderPrefix + "read", loaderPrefix + "aside"}
	serviceContenders = []string{"winnow", "winnow-coarse", "otter", "theine", "ristretto", "freelru", "phuslu"}
	withoutLoader     = []string{"ristretto", "freelru", "golang-lru"}
)

func serviceSetup(capacity int) setup {
	return setup{capacity: capacity, ttl: loadtest.ServiceTTL, stats: true}
}

// measureService runs the service profile: string keys, pointer values, a TTL and
// statistics.
func measureService(ctx context.Context, s *settings, r *results) error {
	for _, entries := range orDefault(s.entries, loadtest.Capacity) {
		for _, goroutines := range orDefault(s.goroutines, slices.Compact([]int{runtime.GOMAXPROCS(0), 1})...) {
			for _, name := range orDefault(s.workloads, serviceWorkloads...) {
				c := cell{Workload: name, Keys: "string", Goroutines: goroutines, Entries: entries}
				if err := c.serve(ctx, s); err != nil {
					return err
				}
				r.Service = append(r.Service, c)
			}
		}
	}
	return nil
}

func (c *cell) serve(ctx context.Context, s *settings) error {
	fmt.Fprintf(s.log, "service, %s: %s\n", c.row(), c.Workload)
	su, names := serviceSetup(c.Entries), orDefault(s.contenders, serviceContenders...)
	name, loading := strings.CutPrefix(c.Workload, loaderPrefix)
	if loading {
		// A request's context can be cancelled.
		request, cancel := context.WithCancel(context.Background())
		defer cancel()
		su.loading = request
		names = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return slices.Contains(withoutLoader, name) })
		if len(names) == 0 {
			return fmt.Errorf("none of the contenders has a loader for %s", c.Workload)
		}
	}
	chosen, err := choose[string, *uint64](names, true)
	if err != nil {
		return err
	}
	workload, err := loadtest.LookupWorkload(name)
	if err != nil {
		return err
	}
	traffic, err := workload.Draw(c.Entries, c.Goroutines)
	if err != nil {
		return err
	}
	c.Speeds, err = race(ctx, s, su, loadtest.MapKeys(traffic, loadtest.StringKey), loadtest.PointerValue, chosen)
	c.rate()
	return err
}
