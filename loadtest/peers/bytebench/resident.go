package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"time"

	"github.com/winnowcache/winnow/bytecache"
	"github.com/winnowcache/winnow/internal/tools/report"
)

// resident returns the process's resident memory. It works only on Linux.
func resident() (int64, error) {
	text, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return 0, err
	}
	var size, pages int64
	_, err = fmt.Sscan(string(text), &size, &pages)
	return pages * int64(os.Getpagesize()), err
}

// peakDuring samples the resident memory while f runs.
func peakDuring(f func()) (peak int64, err error) {
	done, tick := make(chan struct{}), time.NewTicker(2*time.Millisecond)
	defer tick.Stop()
	go func() {
		defer close(done)
		f()
	}()
	for running := true; running; {
		select {
		case <-done:
			running = false
		case <-tick.C:
		}
		var now int64
		now, err = resident()
		peak = max(peak, now)
	}
	return peak, err
}

func (s setup) share(bytes int64) string { return fmt.Sprintf("%.3f", float64(bytes)/float64(s.bytes)) }

var garbage []byte //nolint:unused // Storing to it is what puts the garbage on the heap.

// measureResident writes twice a cache's size to it, and makes twice as much garbage again.
func measureResident(_ context.Context, s *settings) (report.Table, error) {
	table := report.Table{Header: []string{"cache", "entries", "peak, MiB", "to the size", "collection, ms", "after Close, MiB"}}
	if len(s.contenders) != 1 {
		return table, errors.New("-mode resident needs one contender, since a cache may keep memory after it is closed")
	}
	in, err := s.contenders[0].build(s.setup)
	if err != nil {
		return table, err
	}
	peak, err := peakDuring(func() {
		const step, piece = 64 << 10, 4 << 10
		next := uint64(0)
		for range 2 * int64(s.bytes) / step {
			next = in.pour(next, step, s.valueSize)
			for range 2 * step / piece {
				garbage = make([]byte, piece)
			}
		}
	})
	entries, took := in.len(), collection()
	in.Close()
	after, _ := resident() // If this fails, so did peakDuring.
	table.Rows = append(table.Rows, []string{
		s.contenders[0].name, strconv.Itoa(entries), fmt.Sprint(peak / mebibyte), s.share(peak), milliseconds(took), fmt.Sprint(after / mebibyte),
	})
	return table, err
}

// measureRestore saves a full winnow to a file, and restores that into the same budget.
func measureRestore(ctx context.Context, s *settings) (table report.Table, err error) {
	table.Header = []string{"saved", "restored", "peak, MiB", "to the size", "seconds"}
	file, err := os.CreateTemp("", "bytebench")
	if err != nil {
		return table, err
	}
	defer func() { err = errors.Join(err, file.Close(), os.Remove(file.Name())) }()
	config := s.winnow()
	c, err := bytecache.New(config)
	if err != nil {
		return table, err
	}
	instance{setBytes: func(key, value []byte) { must(c.Set(key, value)) }}.pour(0, int64(s.bytes), s.valueSize)
	saved := c.Len()
	if err := errors.Join(c.Save(ctx, file), c.Close()); err != nil {
		return table, err
	}
	if c, err = bytecache.New(config); err != nil {
		return table, err
	}
	runtime.GC()
	debug.FreeOSMemory()
	start := time.Now()
	peak, unmeasured := peakDuring(func() { err = c.RestoreFile(ctx, file.Name()) })
	table.Rows = append(table.Rows, []string{
		strconv.Itoa(saved), strconv.Itoa(c.Len()), fmt.Sprint(peak / mebibyte), s.share(peak), fmt.Sprintf("%.1f", time.Since(start).Seconds()),
	})
	return table, errors.Join(err, unmeasured, c.Close())
}
