package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow/internal/tools/report"
)

// latencies are those of one goroutine's Sets, in a buffer that is made beforehand.
type latencies []uint32

func (l *latencies) time(f func()) {
	start := time.Now()
	f()
	*l = append(*l, uint32(min(time.Since(start), 4*time.Second)))
}

func (l latencies) cells() []string {
	if len(l) == 0 {
		return []string{"", "", ""}
	}
	slices.Sort(l)
	return []string{strconv.Itoa(len(l)), milliseconds(time.Duration(l[len(l)-1-len(l)/10_000])), milliseconds(time.Duration(l[len(l)-1]))}
}

// measurePauses times every Set of two goroutines. The first does the work of a phase. The
// other, a bystander, writes new keys with values of a size of their own, one each few
// microseconds. The first phase, in which nothing changes, shows the host's own pauses.
func measurePauses(_ context.Context, s *settings) (report.Table, error) {
	const bystanderSize, bystanderGap = 100, 4 * time.Microsecond
	table := report.Table{Header: []string{
		"cache", "phase", "seconds", "Sets", "p99.99, ms", "worst, ms", "bystander's Sets", "p99.99, ms", "worst, ms",
	}}
	own, other := make(latencies, 0, s.bytes/(keySize+min(s.valueSize, s.shifted))+1), make(latencies, 0, 1<<23)
	for _, c := range s.contenders {
		in, err := c.build(s.setup)
		if err != nil {
			return table, err
		}
		// Rewriting at random parts the order of eviction from the order in memory.
		next := in.pour(0, int64(s.bytes), s.valueSize)
		key, value, random := make([]byte, keySize), make([]byte, max(s.valueSize, s.shifted)), rand.New(rand.NewPCG(1, 2))
		for range next {
			in.setNumbered(key, random.Uint64N(next), value[:s.valueSize])
		}
		write := func(bytes, size int) func() {
			return func() {
				for range bytes / (keySize + size) {
					own.time(func() { in.setNumbered(key, next, value[:size]) })
					next++
				}
			}
		}
		bystanderKey := uint64(1 << 60)
		for _, phase := range []struct {
			name string
			work func()
		}{
			{"steady", write(s.bytes/4, s.valueSize)},
			{fmt.Sprintf("to %d B", s.shifted), write(s.bytes, s.shifted)},
			{fmt.Sprintf("to %d B", s.valueSize), write(s.bytes, s.valueSize)},
			{"Clear", in.clear},
		} {
			own, other = own[:0], other[:0]
			var done atomic.Bool
			var bystander sync.WaitGroup
			bystander.Add(1)
			go func() {
				defer bystander.Done()
				key, value := make([]byte, keySize), make([]byte, bystanderSize)
				for due := time.Now(); !done.Load(); {
					if now := time.Now(); now.After(due) {
						other.time(func() { in.setNumbered(key, bystanderKey, value) })
						bystanderKey, due = bystanderKey+1, now.Add(bystanderGap)
					}
				}
			}()
			start := time.Now()
			phase.work()
			took := time.Since(start)
			done.Store(true)
			bystander.Wait()
			table.Rows = append(table.Rows, slices.Concat([]string{c.name, phase.name, fmt.Sprintf("%.2f", took.Seconds())}, own.cells(), other.cells()))
		}
		in.Close()
	}
	return table, nil
}
