package adaptive

import "github.com/winnowcache/winnow/policy"

// mark is an entry's state. It starts as zero on probation, so a new entry needs no
// store.
//
//	bits  0-7   the count of hits, which in main starts one below maxCount
//	bit   8     inMain
//	bit   9     proven
//	bits 10-11  credit: laps that the entry survives without a hit
//	bit  12     watched
//	bit  13     polled
//	bits 14-23  in main, the arrivals clock when the entry was last known to be used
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

	watched mark = 1 << 12 // the shadow has a record of it
	polled  mark = 1 << 13 // was hit, and the shadow has taken that from the count

	stampShift = 14
	stampMask  = 1<<10 - 1
)

func (m mark) stamped(ticks uint32) mark {
	return m&(1<<stampShift-1) | mark(ticks&stampMask)<<stampShift
}

func (m mark) count() uint32 { return uint32(m & policy.CountMask) }

func (m mark) hitOnProbation() bool { return m&(policy.CountMask|polled) != 0 }

// hitInMain allows for the lower counts that entries bring along when a wrapper that is
// no Keeper has its policy replaced.
func (m mark) hitInMain() bool { return m.count() != armed && m.count() != 0 || m&polled != 0 }

// freshHit reports a hit that the shadow has not seen.
func (m mark) freshHit() bool { return m.count() != 0 && (m&inMain == 0 || m.count() != armed) }

// afterPoll returns the mark ready to show the shadow another hit.
func (m mark) afterPoll() mark {
	if m = m&^policy.CountMask | polled; m&inMain != 0 {
		m |= armed
	}
	return m
}

// idle returns the ticks since an entry in main was last known to be used. After
// 64 cachefuls of arrivals it wraps, and the entry looks fresh for a while.
func (m mark) idle(now clock) uint32 { return (now.ticks - uint32(m>>stampShift)) & stampMask }

// rank orders entries by how long they would last with no further hit, from 0 to
// maxLaps+1.
func (m mark) rank() int {
	credit := int(m & creditMask / oneCredit)
	switch {
	case m&inMain == 0 && !m.hitOnProbation():
		return 0
	case m&inMain == 0:
		return 2
	case m.hitInMain():
		return 2 + min(credit+1, maxCredit)
	}
	return 1 + credit
}
