package main

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/winnowcache/winnow/loadtest"
)

// rows returns the key types and goroutine counts to measure. By default they
// are both key types on every core, and uint64 on eight goroutines a core and on one.
func (s *settings) rows() (rows []cell) {
	procs := runtime.GOMAXPROCS(0)
	for _, entries := range orDefault(s.entries, loadtest.Capacity) {
		add := func(keys string, goroutines int) {
			rows = append(rows, cell{Keys: keys, Goroutines: goroutines, Entries: entries})
		}
		for _, goroutines := range orDefault(s.goroutines, procs) {
			for _, keys := range orDefault(s.keys, "uint64", "string") {
				add(keys, goroutines)
			}
		}
		if len(s.goroutines) == 0 && len(s.keys) == 0 {
			add("uint64", 8*procs)
			if procs > 1 {
				add("uint64", 1)
			}
		}
	}
	return rows
}

func measureThroughput(ctx context.Context, s *settings, r *results) error {
	return measureCells(ctx, s, orDefault(s.workloads, "read", "mixed", "aside", "write"), 0, &r.Throughput)
}

// measureTTL gives every entry a deadline that is checked and never reached.
func measureTTL(ctx context.Context, s *settings, r *results) error {
	return measureCells(ctx, s, orDefault(s.workloads, "read"), time.Hour, &r.TTL)
}

func measureCells(ctx context.Context, s *settings, workloads []string, ttl time.Duration, to *[]cell) error {
	for _, c := range s.rows() {
		for _, c.Workload = range workloads {
			fmt.Fprintf(s.log, "%s: %s\n", c.row(), c.Workload)
			workload, err := loadtest.LookupWorkload(c.Workload)
			if err != nil {
				return err
			}
			traffic, err := workload.Draw(c.Entries, c.Goroutines)
			if err != nil {
				return err
			}
			if c.Keys == "string" {
				c.Speeds, err = raceChosen(ctx, s, setup{capacity: c.Entries, ttl: ttl}, loadtest.MapKeys(traffic, loadtest.StringKey))
			} else {
				c.Speeds, err = raceChosen(ctx, s, setup{capacity: c.Entries, ttl: ttl}, traffic)
			}
			if err != nil {
				return err
			}
			c.rate()
			*to = append(*to, c)
		}
	}
	return nil
}

func raceChosen[K key](ctx context.Context, s *settings, su setup, traffic *loadtest.Traffic[K]) ([]speed, error) {
	chosen, err := choose[K, uint64](s.contenders, su.ttl > 0)
	if err != nil {
		return nil, err
	}
	return race(ctx, s, su, traffic, loadtest.Uint64Value, chosen)
}

func race[K key, V any](
	ctx context.Context, s *settings, su setup, traffic *loadtest.Traffic[K], value func(uint64) V, chosen []contender[K, V],
) ([]speed, error) {
	contenders := make([]loadtest.Contender[K, V], len(chosen))
	for i, c := range chosen {
		contenders[i] = loadtest.Contender[K, V]{Name: c.name, New: func() (loadtest.Target[K, V], error) {
			in, err := c.build(su)
			if su.loading != nil {
				in.Get = func(k K) (V, bool) {
					value, err := in.getOrLoad(k)
					return value, err == nil
				}
			}
			return in.Target, err
		}}
	}
	measured, err := loadtest.Run(ctx, traffic, value, s.options(), contenders...)
	speeds := make([]speed, len(measured))
	for i, m := range measured {
		speeds[i] = speed{
			Name: m.Name, Role: chosen[i].role, Median: m.Throughput, Rounds: m.Rounds, Spread: m.Spread, HitRatio: m.HitRatio,
		}
	}
	return speeds, err
}

// fastestPeer returns the one to compare a role with, or the zero speed if none ran.
func (c cell) fastestPeer(of role) (best speed) {
	for _, s := range c.Speeds {
		if (s.Role == peer || s.Role == stale && of == coarse) && s.Median > best.Median {
			best = s
		}
	}
	return best
}

func (c cell) rate() {
	for i, s := range c.Speeds {
		if best := c.fastestPeer(s.Role).Median; best > 0 {
			c.Speeds[i].Ratio = s.Median / best
		}
	}
}

// row names the cells that differ only in their workload.
func (c cell) row() string {
	name := c.Keys + ", " + count(c.Goroutines, "goroutine")
	if c.Entries != loadtest.Capacity {
		name += ", " + thousands(c.Entries) + " entries"
	}
	return name
}

// groupBy splits items by their name, in order of first appearance.
func groupBy[T any](items []T, name func(T) string) (groups [][]T) {
	for _, item := range items {
		i := slices.IndexFunc(groups, func(g []T) bool { return name(g[0]) == name(item) })
		if i < 0 {
			i, groups = len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], item)
	}
	return groups
}
