package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"

	"github.com/winnowcache/winnow/internal/tools/report"
	"github.com/winnowcache/winnow/loadtest"
)

// standard is the cache that the workloads run on, unless flags choose another.
var standard = setup{bytes: 32 * mebibyte, valueSize: 256}

// capacity returns the number of entries that takes the same share of this cache as
// loadtest.Capacity does of the standard one.
func (s setup) capacity() int {
	const overhead = 96 // a key, and about what a cache adds
	return int(loadtest.Capacity * float64(s.bytes) / float64(standard.bytes) * float64(standard.valueSize+overhead) / float64(s.valueSize+overhead))
}

func (s setup) value(n uint64) []byte {
	return bytes.Repeat(binary.LittleEndian.AppendUint64(nil, n), s.valueSize/8+1)[:s.valueSize]
}

// field returns the contenders for a workload. If that does not fit they start full, since
// a large cache would not fill during the warm-up.
func (s *settings) field(workload loadtest.Workload) (field []loadtest.Contender[string, []byte]) {
	for _, c := range s.contenders {
		field = append(field, loadtest.Contender[string, []byte]{Name: c.name, New: func() (loadtest.Target[string, []byte], error) {
			in, err := c.build(s.setup)
			if err == nil && workload.Keys > 1 {
				in.pour(0, int64(s.capacity())*int64(keySize+s.valueSize)*3/4, s.valueSize) // The workload's own keys fill the rest.
			}
			return in.Target, err
		}})
	}
	return field
}

func measureThroughput(ctx context.Context, s *settings) (report.Table, error) {
	table := report.Table{Header: []string{"workload", "cache", "M requests/s", "spread", "hit ratio", "to fastest peer"}}
	for _, name := range s.workloads {
		workload, err := loadtest.LookupWorkload(name)
		if err != nil {
			return table, err
		}
		traffic, err := workload.Draw(s.capacity(), s.goroutines)
		if err != nil {
			return table, err
		}
		results, err := loadtest.Run(ctx, loadtest.MapKeys(traffic, loadtest.StringKey), s.value, s.options, s.field(workload)...)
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
				name, r.Name, fmt.Sprintf("%.2f", r.Throughput/1e6), fmt.Sprintf("%.0f%%", 100*r.Spread),
				fmt.Sprintf("%.3f", r.HitRatio), ratio,
			})
		}
	}
	return table, nil
}
