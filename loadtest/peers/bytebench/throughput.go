package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"

	"github.com/winnowcache/winnow/internal/tools/report"
	"github.com/winnowcache/winnow/loadtest"
)

// standard is the cache that the workloads run on.
var standard = setup{bytes: 32 * mebibyte, valueSize: 256}

func standardValue(n uint64) []byte {
	return bytes.Repeat(binary.LittleEndian.AppendUint64(nil, n), standard.valueSize/8)
}

func measureThroughput(ctx context.Context, s *settings) (report.Table, error) {
	table := report.Table{Header: []string{"workload", "cache", "M requests/s", "spread", "hit ratio", "to fastest peer"}}
	var field []loadtest.Contender[string, []byte]
	for _, c := range s.contenders {
		field = append(field, loadtest.Contender[string, []byte]{Name: c.name, New: func() (loadtest.Target[string, []byte], error) {
			in, err := c.build(standard)
			return in.Target, err
		}})
	}
	for _, name := range s.workloads {
		workload, err := loadtest.LookupWorkload(name)
		if err != nil {
			return table, err
		}
		traffic, err := workload.Draw(loadtest.Capacity, s.goroutines)
		if err != nil {
			return table, err
		}
		results, err := loadtest.Run(ctx, loadtest.MapKeys(traffic, loadtest.StringKey), standardValue, s.options, field...)
		if err != nil {
			return table, err
		}
		fastest := 0.0
		for _, r := range results {
			if r.Name != "winnow" {
				fastest = max(fastest, r.Throughput)
			}
		}
		for _, r := range results {
			ratio := ""
			if fastest > 0 {
				ratio = fmt.Sprintf("%.2f", r.Throughput/fastest)
			}
			table.Rows = append(table.Rows, []string{
				name, r.Name, fmt.Sprintf("%.1f", r.Throughput/1e6), fmt.Sprintf("%.0f%%", 100*r.Spread),
				fmt.Sprintf("%.3f", r.HitRatio), ratio,
			})
		}
	}
	return table, nil
}
