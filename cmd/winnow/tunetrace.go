package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/spf13/cobra"

	"github.com/winnowcache/winnow/loadtest"
	"github.com/winnowcache/winnow/sim"
)

// mostTuneRequests keeps the requests, which tune holds in memory, to 512 MiB.
const mostTuneRequests = 1 << 24

// loadedTrace is a trace, in memory.
type loadedTrace struct {
	name     string
	info     sim.Info
	requests []sim.Request
	reads    int
	// texts holds what a sample of the keys were in the file: enough to name a hot one.
	texts map[uint64]string
}

func loadTrace(cmd *cobra.Command, args []string, o *sim.ReadOptions, status *progress) (_ *loadedTrace, err error) {
	trace, err := openTrace(cmd, args, o)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, trace.Close()) }()
	t := &loadedTrace{name: trace.Name(), texts: map[uint64]string{}}
	for batch := make([]sim.Request, 1024); err == nil && len(t.requests) < mostTuneRequests; {
		// Each batch names its last key, so their lengths must not fall in step with the trace.
		n := 1 + rand.IntN(min(len(batch), 1+len(t.requests)/256, mostTuneRequests-len(t.requests)))
		n, err = trace.Read(batch[:n])
		if text := trace.LastKey(); text != "" {
			t.texts[batch[n-1].Key] = fmt.Sprintf("%.200s", text)
		}
		t.requests = append(t.requests, batch[:n]...)
		for _, r := range batch[:n] {
			if r.Op.Reads() {
				t.reads++
			}
		}
		status.show("reading: %d requests", len(t.requests))
		err = cmp.Or(cmd.Context().Err(), err)
	}
	status.clear()
	printNotes(cmd, trace)
	switch t.info = trace.Info(); {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case t.reads == 0:
		return nil, fmt.Errorf("%s: the trace has no reads", t.name)
	case err == nil:
		fmt.Fprintf(cmd.ErrOrStderr(), "note: tune reads only the first %s requests of a trace\n", grouped(mostTuneRequests))
	}
	return t, nil
}

// limit returns the entries or the weight of the whole cache, of which a recording is a share.
func (t *loadedTrace) limit(c sim.Capacity) (capacity int, maxWeight int64, err error) {
	if c == (sim.Capacity{}) {
		c = sim.Capacity{Entries: t.info.Capacity, Bytes: t.info.MaxWeight}
	}
	switch {
	case c.Bytes > 0 && !t.info.Sized:
		return 0, 0, fmt.Errorf("%s: a capacity in bytes needs a trace with sizes", t.name)
	case c.Bytes > 0:
		return 0, c.Bytes, nil
	case c.Entries == 0:
		keys := make([]uint64, 0, len(t.requests))
		for _, r := range t.requests {
			if r.Op != sim.Clear {
				keys = append(keys, r.Key)
			}
		}
		slices.Sort(keys)
		distinct := math.Round(float64(len(slices.Compact(keys))) / t.info.Share)
		c.Entries = int64(distinct*cmp.Or(c.Percent, 10)/100 + 1e-6) // Rounded as sim rounds it.
	}
	return int(min(max(1, c.Entries), math.MaxInt32)), 0, nil
}

// neverFills reports whether everything that the trace stores fits the cache at once.
func (t *loadedTrace) neverFills(o loadtest.TuneOptions) bool {
	room := t.info.Share * float64(int64(o.Capacity)+o.MaxWeight)
	stored := map[uint64]bool{}
	for _, r := range t.requests {
		if stored[r.Key] || r.Op != sim.Get && r.Op != sim.Set && r.Op != sim.Update && r.Op != sim.Fill {
			continue
		}
		weight := uint32(1)
		if o.MaxWeight > 0 {
			weight = max(1, r.Size)
		}
		if stored[r.Key], room = true, room-float64(weight); room < 0 {
			return false
		}
	}
	return true
}
