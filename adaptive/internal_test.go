package adaptive

import (
	"math/bits"
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow/policy"
)

// shard drives a policy with no cache around it. Keys are consecutive numbers.
type shard struct {
	policy.Table
	*adaptive
	marks  []uint32
	hashes []uint64
	keys   uint64
	reads  int  // of marks
	busy   bool // every entry is hit as soon as its mark is set
}

// filled returns a shard that has been full for a while.
func filled(capacity int) *shard {
	s := &shard{marks: make([]uint32, capacity), hashes: make([]uint64, capacity)}
	s.adaptive = newAdaptive(s)
	for n := range capacity {
		s.put(policy.Slot(n), s.newKey())
	}
	for range capacity {
		s.miss(s.newKey())
	}
	return s
}

func (s *shard) Capacity() int                              { return len(s.marks) }
func (s *shard) Weight(policy.Slot) int64                   { return 1 }
func (s *shard) Deadline(policy.Slot) (time.Duration, bool) { return 0, false }
func (s *shard) Modified(policy.Slot) bool                  { return false }
func (s *shard) Hash(n policy.Slot) uint64                  { return s.hashes[n] }
func (s *shard) SetMark(n policy.Slot, mark uint32)         { s.marks[n] = mark }

func (s *shard) Mark(n policy.Slot) uint32 {
	if s.reads++; s.busy {
		return s.marks[n]&^policy.CountMask | maxCount
	}
	return s.marks[n]
}

func (s *shard) newKey() (hash uint64) {
	s.keys++
	high, low := bits.Mul64(s.keys*0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9)
	return high ^ low
}

func (s *shard) put(n policy.Slot, hash uint64) {
	s.marks[n], s.hashes[n] = 0, hash
	s.Insert(policy.Entry{Slot: n, Hash: hash})
}

// miss returns the hash of the key that it evicts.
func (s *shard) miss(hash uint64) (evicted uint64) {
	if policy.MissRank(hash) < ranks/policy.MissSample {
		s.Miss(hash)
	}
	s.Prepare(hash)
	n := s.Evict()
	evicted = s.hashes[n]
	s.put(n, hash)
	return evicted
}

func TestAnEvictionReadsFewMarksWhenEveryEntryIsHit(t *testing.T) {
	s := filled(50_000)
	s.busy = true
	for range 1000 {
		s.reads = 0
		most, sample := 4*maxSteps+1, s.shadow.below
		n := s.Evict()
		if s.shadow.below != sample { // It changes at most once a cacheful.
			most += cap(s.shadow.records) + 2*maxSample
		}
		assert.LessOrEqual(t, s.reads, most)
		s.reads = 0
		s.put(n, s.newKey())
		assert.LessOrEqual(t, s.reads, maxHalf+pollsPerInsertion+cap(s.shadow.records)+4)
	}
}

func TestNearMissesPullTheirOwnQueueLonger(t *testing.T) {
	s := filled(1000)
	start := s.target
	for range 50 {
		s.miss(s.miss(s.newKey()))
		for range 4 {
			s.miss(s.newKey())
		}
	}
	longer := s.target
	assert.Greater(t, longer, start+25, "keys came back just after leaving probation")

	for range 50 {
		victim, _ := s.searchMain(maxSteps)
		s.put(victim, s.hashes[victim])
	}
	assert.Less(t, s.target, longer-25, "keys came back just after leaving main")
}

func TestDeletedKeysDoNotLengthenProbation(t *testing.T) {
	s := filled(1000)
	for s.moveShare(400 * whole); s.onProbation() < int(s.target); {
		s.miss(s.newKey())
	}
	start := s.target
	for range 100 {
		n, hash := s.Evict(), s.newKey()
		s.put(n, hash)
		s.Remove(n)
		s.put(n, hash)
	}
	assert.LessOrEqual(t, s.target, start)
}

func TestBytesForEachEntry(t *testing.T) {
	for capacity, most := range map[int]float64{1 << 10: 12.5, 1 << 14: 10.5} {
		s := filled(capacity)
		each := float64(s.Bytes()) / float64(capacity)
		t.Logf("%d entries in a shard: %.1f bytes each", capacity, each)
		assert.Less(t, each, most)
	}
}

func TestFieldsFallOnCacheLines(t *testing.T) {
	if bits.UintSize != 64 {
		t.Skip("the layout is made for 64-bit pointers")
	}
	offset := func(name string) int {
		field, _ := reflect.TypeFor[adaptive]().FieldByName(name)
		return int(field.Offset)
	}
	newer, _ := reflect.TypeFor[window]().FieldByName("newer")
	assert.Equal(t, 64, offset("window")+int(newer.Offset))
	assert.Equal(t, 3*64, offset("main"))
	assert.Equal(t, 4*64, offset("table"))
	records, _ := reflect.TypeFor[shadow]().FieldByName("records")
	assert.Equal(t, 5*64, offset("shadow")+int(records.Offset))
	assert.EqualValues(t, 6*64, reflect.TypeFor[adaptive]().Size())
}

func TestTheShadowSamplesOnlyAsMuchAsItMust(t *testing.T) {
	s := filled(1024)
	write := func(n int) {
		for range n {
			s.put(s.Evict(), s.newKey())
		}
	}
	write(3 * 1024)
	assert.Empty(t, s.shadow.records, "no read has missed")
	s.Miss(0)
	woken := s.shadow.below
	assert.NotEmpty(t, s.shadow.records)
	for range 2 * 1024 {
		s.miss(s.newKey())
	}
	assert.InDelta(t, woken/calmShrink, s.shadow.below, 1, "LRU misses a scan too")
}
