package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"time"

	"github.com/winnowcache/winnow/internal/tools/report"
)

// measureCollection times a forced collection with one filled cache alive.
func measureCollection(_ context.Context, s *settings) (report.Table, error) {
	// bytesPerEntry is enough for every cache to keep every entry.
	const valueSize, bytesPerEntry = 32, 128
	table := report.Table{Header: []string{"cache", "entries", "collection, ms"}}
	for _, c := range s.contenders {
		for _, entries := range s.entries {
			in, err := c.build(setup{max(entries*bytesPerEntry, standard.bytes), valueSize, s.offHeap, s.shards})
			if err != nil {
				return table, err
			}
			value := make([]byte, valueSize)
			for i := range entries {
				in.Set(wordKey(uint64(i)), value)
			}
			table.Rows = append(table.Rows, []string{c.name, strconv.Itoa(in.len()), milliseconds(collection())})
			in.Close()
		}
	}
	return table, nil
}

// collection returns the median time of a forced one.
func collection() time.Duration {
	times := make([]time.Duration, 15)
	for i := range times {
		start := time.Now()
		runtime.GC()
		times[i] = time.Since(start)
	}
	slices.Sort(times)
	return times[len(times)/2]
}

func milliseconds(d time.Duration) string { return fmt.Sprintf("%.2f", d.Seconds()*1e3) }

func wordKey(n uint64) string {
	var key [8]byte
	binary.LittleEndian.PutUint64(key[:], n)
	return string(key[:])
}
