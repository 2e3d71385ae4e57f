//go:build go1.25

package tests

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

type verb int

const (
	doGet verb = iota
	doPeek
	doSet
	doSwap
	doSetIfAbsent
	doCompute
	doDelete
	doTake
	doClear
)

// request is a call on one key. Values are unique, and 0 stands for none.
type request struct {
	verb   verb
	key    int
	value  int
	action winnow.Action
}

// perform makes the call, and returns what it learned of the key's old value.
func (r request) perform(c *intCache) (old int) {
	switch r.verb {
	case doGet:
		old, _ = c.Get(r.key)
	case doPeek:
		old, _ = c.Peek(r.key)
	case doSet:
		c.Set(r.key, r.value)
	case doSwap:
		old, _, _ = c.Swap(r.key, r.value, noOptions)
	case doSetIfAbsent:
		if actual, stored, _ := c.SetIfAbsent(r.key, r.value, noOptions); !stored {
			old = actual
		}
	case doCompute:
		_, _, _ = c.Compute(r.key, func(seen int, _ bool) (int, winnow.Action) {
			old = seen
			runtime.Gosched() // invites other writers in
			return r.value, r.action
		})
	case doDelete:
		if c.Delete(r.key) {
			old = 1
		}
	case doTake:
		old, _ = c.Take(r.key)
	case doClear:
		c.Clear()
	}
	return old
}

// step is what the call does to a register, and whether it could have seen old.
func (r request) step(state, old int) (legal bool, next int) {
	switch {
	case r.verb == doSet:
		return true, r.value
	case r.verb == doClear:
		return true, 0
	case r.verb == doDelete:
		return old == min(state, 1), 0
	case r.verb == doTake, r.verb == doCompute && r.action == winnow.Remove:
		return old == state, 0
	case r.verb == doSwap, r.verb == doSetIfAbsent && state == 0, r.verb == doCompute && r.action != winnow.Keep:
		return old == state, r.value
	}
	return old == state, state
}

const historyKeys = 3

// registers takes each key apart. Clear belongs to every key's history, since it
// need not take effect on all of them at one instant.
var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		parts := make([][]porcupine.Operation, historyKeys)
		for _, op := range history {
			for key := range parts {
				if r := op.Input.(request); r.key == key || r.verb == doClear {
					parts[key] = append(parts[key], op)
				}
			}
		}
		return parts
	},
	Init: func() any { return 0 },
	Step: func(state, input, output any) (bool, any) { return input.(request).step(state.(int), output.(int)) },
}

func recordHistory(c *intCache, clears bool) []porcupine.Operation {
	const clients = 4
	verbs := []verb{doGet, doGet, doGet, doPeek, doSet, doSet, doSwap, doSwap, doSetIfAbsent, doCompute, doDelete, doTake}
	var ticks atomic.Int64
	histories := make([][]porcupine.Operation, clients)
	together(clients, func(id int, rng *rand.Rand) {
		for i := range scaled(2500) {
			r := request{verbs[rng.IntN(len(verbs))], rng.IntN(historyKeys), 1 + i*clients + id, winnow.Action(rng.IntN(4))}
			if clears && rng.IntN(50) == 0 {
				r.verb = doClear
			}
			start := ticks.Add(1)
			old := r.perform(c)
			histories[id] = append(histories[id],
				porcupine.Operation{ClientId: id, Input: r, Call: start, Output: old, Return: ticks.Add(1)})
		}
	})
	return slices.Concat(histories...)
}

func TestCallsOnOneKeyAreLinearizable(t *testing.T) {
	const room = 1 << 20 // so that nothing is evicted
	for name, config := range map[string]intConfig{
		"plain":     {Capacity: room},
		"deadlines": {Capacity: room, TTL: time.Hour, IdleTTL: time.Hour},
		"weights":   {MaxWeight: room, Weigher: func(_, v int) int64 { return int64(v / 4 % 2) }},
		"callbacks": {Capacity: room, Stats: true, OnRemove: func(intRemoval) { runtime.Gosched() }},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, layouts, func(t *testing.T, l layout) {
				c := newCache(t, on(l, config))
				require.True(t, porcupine.CheckOperations(registers, recordHistory(c, true)), "beside Clear")

				c.Clear()
				next := 0
				stop := meanwhile(func() {
					for range 20 {
						if next = (next + 1) % (2 * tideKeys); next < tideKeys {
							c.Set(historyKeys+next, 0)
						} else {
							c.Delete(historyKeys + next - tideKeys)
						}
					}
				})
				history := recordHistory(c, false)
				stop()
				require.True(t, porcupine.CheckOperations(registers, history), "beside growth and compaction")

				c.Clear()
				stop = resharding(t, c)
				history = recordHistory(c, true)
				stop()
				require.True(t, porcupine.CheckOperations(registers, history), "beside Reshard")
			})
		})
	}
}

func TestTheLinearizabilityCheckRejectsAStaleRead(t *testing.T) {
	require.False(t, porcupine.CheckOperations(registers, []porcupine.Operation{
		{Input: request{verb: doSet, value: 7}, Output: 0, Call: 1, Return: 2},
		{Input: request{verb: doClear, key: 1}, Output: 0, Call: 3, Return: 4},
		{Input: request{verb: doGet}, Output: 7, Call: 5, Return: 6},
	}))
}
