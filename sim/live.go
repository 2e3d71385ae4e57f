package sim

import (
	"math"

	"github.com/winnowcache/winnow"
)

// Live is a running cache: a *winnow.Cache of any key and value types.
//
// If it also has that type's Observe and Settings methods, its writes, deletes, times
// and weights are seen. Otherwise only its reads are.
type Live interface {
	Sample(share float64, f func(hash uint64)) (stop func(), err error)
	Limit() int64
	Policy() string
	Stats() winnow.Stats
}

// observable is a Live that tells of more than its reads.
type observable interface {
	Observe(share float64, f func(winnow.Event)) (stop func(), err error)
	Settings() winnow.Settings
}

// eventRead is a read of a Live that is not observable, and so may have hit or missed.
const eventRead winnow.EventKind = math.MaxUint8

func isRead(kind winnow.EventKind) bool {
	return kind == winnow.EventHit || kind == winnow.EventMiss || kind == eventRead
}

// watch calls f with all that the cache will tell of a share of its keys. Only for
// reads and for EventHeld is f sure to run under no lock of the cache.
func watch(cache Live, share float64, f func(winnow.Event)) (stop func(), err error) {
	if o, ok := cache.(observable); ok {
		return o.Observe(share, f)
	}
	return cache.Sample(share, func(hash uint64) { f(winnow.Event{Kind: eventRead, Hash: hash}) })
}

func settingsOf(cache Live) (_ winnow.Settings, observed bool) {
	if o, ok := cache.(observable); ok {
		return o.Settings(), true
	}
	return winnow.Settings{}, false
}

// entriesOf returns how many entries the cache holds when full, at their present
// mean weight.
func entriesOf(cache Live) int64 {
	if s := cache.Stats(); s.Weight > 0 {
		return scale(cache.Limit(), float64(s.Entries)/float64(s.Weight))
	}
	return scale(cache.Limit(), 1)
}
