package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strconv"

	"github.com/winnowcache/winnow/internal/tools/report"
	"github.com/winnowcache/winnow/sim"
)

// measureMisses replays each trace on caches of one measured footprint.
//
// fastcache cannot be smaller than 32 MiB, so that is the size, and the values are
// as long as makes it hold a tenth of the trace's keys. The first cache sets the
// footprint, the other peers are scaled to it, and winnow's budget is the smallest
// footprint that any of them had.
func measureMisses(_ context.Context, s *settings) (report.Table, error) {
	const maxValue = 16<<10 - 64 // four fit a chunk of fastcache's
	table := report.Table{Header: []string{"trace", "value, B", "cache", "footprint, MiB", "misses", "miss ratio"}}
	for _, path := range s.traces {
		name, keys, distinct, err := readTrace(path)
		if err != nil {
			return table, err
		}
		at := setup{bytes: standard.bytes, valueSize: min(maxValue, standard.bytes/max(1, distinct/10))}
		target, least := 0, 0
		for _, c := range s.contenders {
			at := at
			if c.name == "winnow" && least > 0 {
				at.bytes = least
			}
			misses, footprint, err := replay(c, at, keys)
			if err == nil && target > 0 && c.name != "winnow" {
				at.bytes += target - footprint
				misses, footprint, err = replay(c, at, keys)
			}
			if err != nil {
				return table, err
			}
			if target == 0 {
				target, least = footprint, footprint
			}
			least = min(least, footprint)
			table.Rows = append(table.Rows, []string{
				name, strconv.Itoa(at.valueSize), c.name, fmt.Sprintf("%.1f", float64(footprint)/mebibyte),
				strconv.Itoa(misses), fmt.Sprintf("%.3f", float64(misses)/float64(len(keys))),
			})
		}
	}
	return table, nil
}

func readTrace(path string) (name string, keys []string, distinct int, err error) {
	trace, err := sim.Open(path, sim.ReadOptions{})
	if err != nil {
		return "", nil, 0, err
	}
	defer func() { err = errors.Join(err, trace.Close()) }()
	known := map[uint64]string{}
	for batch := make([]sim.Request, 4096); ; {
		n, err := trace.Read(batch)
		for _, r := range batch[:n] {
			if known[r.Key] == "" {
				known[r.Key] = wordKey(r.Key)
			}
			keys = append(keys, known[r.Key])
		}
		if errors.Is(err, io.EOF) {
			return trace.Name(), keys, len(known), nil
		}
		if err != nil {
			return "", nil, 0, err
		}
	}
}

// replay does a Get for each key and a Set on a miss. The footprint is what the
// cache has at the end, on the Go heap and off it.
func replay(c contender, at setup, keys []string) (misses, footprint int, err error) {
	value := make([]byte, at.valueSize)
	before := liveHeap()
	in, err := c.build(at)
	if err != nil {
		return 0, 0, err
	}
	defer in.Close()
	get := in.NewGet()
	for _, key := range keys {
		if _, ok := get(key); !ok {
			misses++
			in.Set(key, value)
		}
	}
	footprint = liveHeap() - before + in.mapped()
	runtime.KeepAlive(keys)
	return misses, footprint, nil
}

func liveHeap() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // empties the pools
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}
