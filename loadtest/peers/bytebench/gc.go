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
	const valueSize, bytesPerEntry, collections = 32, 128, 15
	table := report.Table{Header: []string{"cache", "entries", "collection, ms"}}
	for _, c := range s.contenders {
		for _, entries := range s.entries {
			in, err := c.build(setup{max(entries*bytesPerEntry, standard.bytes), valueSize})
			if err != nil {
				return table, err
			}
			value := make([]byte, valueSize)
			for i := range entries {
				in.Set(wordKey(uint64(i)), value)
			}
			times := make([]time.Duration, collections)
			for i := range times {
				start := time.Now()
				runtime.GC()
				times[i] = time.Since(start)
			}
			slices.Sort(times)
			table.Rows = append(table.Rows, []string{
				c.name, strconv.Itoa(in.len()), fmt.Sprintf("%.2f", times[collections/2].Seconds()*1e3),
			})
			in.Close()
		}
	}
	return table, nil
}

func wordKey(n uint64) string {
	var key [8]byte
	binary.LittleEndian.PutUint64(key[:], n)
	return string(key[:])
}
