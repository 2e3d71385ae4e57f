// Package traffic generates the calls that services make of a cache, and searches for
// the traffic on which one policy is furthest behind another. A scenario is a plain
// value, and makes the same calls each time that it is played.
package traffic

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"time"
)

// Pattern is how a stream chooses its keys.
type Pattern string

// The patterns.
const (
	Zipf  Pattern = "zipf"  // by popularity within the span; uniform if Skew is 0
	Loop  Pattern = "loop"  // round the span in order
	Scan  Pattern = "scan"  // each key once
	Feed  Pattern = "feed"  // the newer the likelier; a third of the span is the mean age
	Ahead Pattern = "ahead" // written first, and read when a span of others has been written
)

// Stream is one kind of request. Its keys are its own. Lengths of time are in rounds: a
// round is as many requests, of all streams, as the scenario has Entries.
type Stream struct {
	Pattern Pattern
	Rate    float64 // relative to the other streams
	Span    float64 // the keys in use, as a multiple of what the cache could hold of them
	Skew    float64 // Zipf's exponent
	Reads   float64 // the mean for each key of a Feed; the chance of one for Ahead

	ReadOnly bool    // a miss stores nothing; a Feed then writes each key as it appears
	Writes   float64 // the share of requests that write without reading
	Deletes  float64 // the share of reads that a delete follows
	TTL      float64 // 0 is none

	Phase  float64 // the time after which all keys are new; 0 is never
	Pause  float64 // the stream is by turns on and off for this long; 0 is always on
	Size   float64 // of a value, as a multiple of the usual; 0 is 1
	Spread float64 // sizes vary among keys by up to this many doublings either way
	Growth float64 // doublings of Size in every other phase; negative for halvings
}

// Kind is a kind of cache.
type Kind string

// The kinds. Only the first ignores sizes.
const (
	Counted  Kind = "counted"
	Weighted Kind = "weighted"
	Bytes    Kind = "bytes"
)

// Scenario is a cache and its traffic.
type Scenario struct {
	Kind    Kind
	Entries int // of the usual size that the cache holds
	Shards  int
	Rounds  int // 0 is 80
	Seed    uint64
	Streams []Stream
}

func (s Scenario) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s, %d entries, %d shards, seed %d", s.Kind, s.Entries, s.Shards, s.Seed)
	for _, stream := range s.Streams {
		text.WriteString("\n\t")
		for field := range strings.FieldsSeq(strings.Trim(fmt.Sprintf("%+v", stream), "{}")) {
			if !strings.HasSuffix(field, ":0") && !strings.HasSuffix(field, ":false") {
				text.WriteString(field + " ")
			}
		}
	}
	return text.String()
}

// usualSize is in bytes, and makes 2,000 entries a little more than the least byte cache.
const usualSize = 600

// source plays a Stream. A request takes a nanosecond.
type source struct {
	Stream
	player *player
	base   uint64  // of this phase's keys
	size   float64 // in this phase
	next   float64 // the place in a Loop, or the newest key
}

// player plays a Scenario to a cache.
type player struct {
	Scenario
	cache       cache
	random      *rand.Rand
	reads, hits int
}

// enter sets the source to a time, and returns its rate then.
func (s *source) enter(number int, now float64) float64 {
	phase := 0
	if s.Phase != 0 {
		phase = int(now / s.Phase)
	}
	s.base, s.size = uint64(number+1)<<56|uint64(phase)<<40, 1
	if s.player.Kind != Counted {
		if s.size = math.Exp2(s.Growth * float64(phase%2)); s.Size != 0 {
			s.size *= s.Size
		}
	}
	if s.Pause != 0 && int(now/s.Pause)%2 == 1 {
		return 0
	}
	return s.Rate
}

func (s *source) request() {
	random, keys := s.player.random, max(1, s.Span*float64(s.player.Entries)/s.size)
	switch s.Pattern {
	case Zipf:
		power := 1 - s.Skew
		if power == 0 {
			power = 1e-6
		}
		s.use(math.Pow(1+random.Float64()*(math.Pow(keys+1, power)-1), 1/power))
	case Loop:
		if s.next++; s.next >= keys {
			s.next = 0
		}
		s.use(s.next)
	case Scan:
		s.next++
		s.use(s.next)
	case Feed:
		last := math.Floor(s.next)
		if s.next += 1 / s.Reads; s.ReadOnly && s.next >= last+1 {
			s.write(s.key(s.next))
		}
		s.use(s.next - random.ExpFloat64()*keys/3)
	case Ahead:
		s.next++
		if s.write(s.key(s.next)); random.Float64() < s.Reads {
			s.use(s.next - keys)
		}
	}
}

func (s *source) key(n float64) uint64 { return s.base | uint64(int64(math.Floor(n)))&(1<<40-1) }

func (s *source) use(n float64) {
	p, key := s.player, s.key(n)
	if s.Writes != 0 && p.random.Float64() < s.Writes {
		s.write(key)
		return
	}
	p.reads++
	hit := p.cache.get(key)
	if hit {
		p.hits++
	}
	switch {
	case s.Deletes != 0 && p.random.Float64() < s.Deletes:
		p.cache.delete(key)
	case !hit && !s.ReadOnly:
		s.write(key)
	}
}

func (s *source) write(key uint64) {
	size := usualSize * s.size
	if s.Spread != 0 {
		size *= math.Exp2(s.Spread * (float64(key*0x9e3779b97f4a7c15>>40)/(1<<23) - 1))
	}
	s.player.cache.set(key, int(size), time.Duration(s.TTL*float64(s.player.Entries)))
}
