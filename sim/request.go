package sim

import "time"

// Op is what a request does.
type Op uint8

// Only Get and Lookup count as a hit or a miss.
const (
	Get    Op = iota // read, and store on a miss
	Set              // store
	Update           // store, and keep an existing entry's deadline
	Delete           // remove
	Lookup           // read, and store nothing on a miss
	Expire           // give an existing entry a new TTL
	Clear            // remove every entry; the key means nothing
	Fill             // store, unless the key has an entry that is not due for a refresh
)

// Reads reports whether the operation counts as a hit or a miss.
func (op Op) Reads() bool { return op == Get || op == Lookup }

// Request is one access of a trace. Every format is read into these, and a replay
// sees nothing else.
type Request struct {
	// Key is the trace's key if that is a plain decimal number, or else its hash.
	Key uint64
	// Time counts from the trace's first request, and never goes back. It and TTL,
	// where zero is never, are set if the trace is Timed.
	Time, TTL time.Duration
	// Size is the entry's weight, usually in bytes. It is set if the trace is Sized.
	Size uint32
	Op   Op
}

// lastWrites remembers the TTL and size of recent writes, one to a slot. A log
// seldom gives them for a read, yet a read that misses stores an entry that needs both.
// Its pages are allocated on first use.
type lastWrites [1 << (lastWriteBits - pageBits)]*[1 << pageBits]lastWrite

type lastWrite struct {
	key  uint64
	ttl  time.Duration
	size uint32
}

const lastWriteBits, pageBits = 18, 10

func (l *lastWrites) slot(key uint64) *lastWrite {
	i := scramble(key) >> (64 - lastWriteBits)
	page := &l[i>>pageBits]
	if *page == nil {
		*page = new([1 << pageBits]lastWrite)
	}
	return &(*page)[i%(1<<pageBits)]
}

// fill remembers the TTL and size that r gives, and supplies those that it lacks.
func (l *lastWrites) fill(r *Request) {
	last := l.slot(r.Key)
	hasTTL := r.TTL > 0 || r.Op == Set || r.Op == Expire
	if last.key != r.Key {
		if r.TTL == 0 && r.Size == 0 {
			return
		}
		*last = lastWrite{key: r.Key}
	}
	if hasTTL {
		last.ttl = r.TTL
	}
	if r.Size > 0 {
		last.size = r.Size
	}
	r.TTL, r.Size = last.ttl, last.size
}
