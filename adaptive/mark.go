package adaptive

import "github.com/winnowcache/winnow/policy"

// mark is an entry's state. On probation it is a count of hits alone, so a new
// entry needs no store. In main:
//
//	bits  0-7   the count, which starts one below maxCount
//	bit   8     inMain
//	bit   9     proven
//	bits 10-11  credit: laps that the entry survives without a hit
//	bits 12-23  the arrivals clock when the entry was last known to be used
type mark uint32

const (
	// maxCount hits in the window are more than a burst. Main needs only a bit,
	// so its counts start at armed and a hot entry is stored to once a lap.
	maxCount = 7
	armed    = maxCount - 1

	inMain mark = 1 << 8
	proven mark = 1 << 9 // was hit in main, or got there by coming back after probation

	oneCredit  mark = 1 << 10
	maxCredit       = 3
	creditMask      = maxCredit * oneCredit
	maxLaps         = maxCredit + 1

	stampShift = 12
	stampMask  = 1<<12 - 1
)

func mainMark(standing mark, now clock) mark {
	return mark(now.ticks&stampMask)<<stampShift | standing | inMain | armed
}

func (m mark) count() uint32 { return uint32(m & policy.CountMask) }

// hitInMain allows for the lower counts that entries on probation bring along
// when a shard replaces its policy.
func (m mark) hitInMain() bool { return m.count() != armed && m.count() != 0 }

// idle returns the ticks since an entry in main was last known to be used. After
// 256 cachefuls of arrivals it wraps, and the entry looks fresh for a while.
func (m mark) idle(now clock) uint32 { return (now.ticks - uint32(m>>stampShift)) & stampMask }

// rank orders entries by how long they would last with no further hit, from 0 to
// maxLaps+1.
func (m mark) rank() int {
	credit := int(m & creditMask / oneCredit)
	switch {
	case m&inMain == 0 && m.count() == 0:
		return 0
	case m&inMain == 0:
		return 2
	case m.hitInMain():
		return 2 + min(credit+1, maxCredit)
	}
	return 1 + credit
}
