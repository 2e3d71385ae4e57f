package main

import (
	"context"
	"encoding/binary"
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
// microseconds. Its time includes deleting an older one, so that its entries stay few and the
// shift is complete. The first phase, in which nothing changes, shows the host's own pauses.
func measurePauses(_ context.Context, s *settings) (report.Table, error) {
	const bystanderSize, bystanderKeys, bystanderGap = 100, 1000, 4 * time.Microsecond
	const laps = 4 // of the cache, until a policy has let go of nearly all the old entries
	table := report.Table{Header: []string{
		"cache", "phase", "seconds", "entries", "Sets", "p99.99, ms", "worst, ms", "bystander's Sets", "p99.99, ms", "worst, ms",
	}}
	own, other := make(latencies, 0, 1+max(s.bytes/(keySize+s.valueSize), s.bytes/(keySize+s.shifted)*laps+laps)), make(latencies, 0, 1<<23)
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
		write := func(bytes int64, size int) func() {
			return func() {
				for range bytes / int64(keySize+size) {
					own.time(func() { in.setNumbered(key, next, value[:size]) })
					in.use(key) // An entry that is never read would not push out the old ones.
					next++
				}
			}
		}
		bystanderKey := uint64(1 << 60)
		for _, phase := range []struct {
			name string
			work func()
		}{
			{"steady", write(int64(s.bytes)/4, s.valueSize)},
			{fmt.Sprintf("to %d B", s.shifted), write(laps*int64(s.bytes), s.shifted)},
			{fmt.Sprintf("to %d B", s.valueSize), write(int64(s.bytes), s.valueSize)},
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
						other.time(func() {
							in.setNumbered(key, bystanderKey, value)
							binary.LittleEndian.PutUint64(key, bystanderKey-bystanderKeys)
							in.remove(key)
						})
						bystanderKey, due = bystanderKey+1, now.Add(bystanderGap)
					}
				}
			}()
			start := time.Now()
			phase.work()
			took := time.Since(start)
			done.Store(true)
			bystander.Wait()
			table.Rows = append(table.Rows, slices.Concat([]string{c.name, phase.name, fmt.Sprintf("%.2f", took.Seconds()), strconv.Itoa(in.len())}, own.cells(), other.cells()))
		}
		in.Close()
	}
	return table, nil
}
