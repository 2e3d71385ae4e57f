// Package snapshot reads and writes the stream behind Save and Restore.
// docs/formats.md defines the format.
package snapshot

import (
	"errors"
	"time"
)

const (
	magic = "WINNOWSS"
	// Version 2 adds three parts to a record. A writer that needs none writes version 1.
	newest = 2

	// MaxRecord is the most bytes that a record's key and value may take together.
	MaxRecord = 1 << 40

	// frameSize is the most payload in a frame, and so the most that a reader
	// allocates on the word of data that it has not checked.
	frameSize = 64 << 10

	maxCodecName = 255
)

// The bits of a record's first byte.
const (
	hasDeadline = 1 << iota
	hasCost
	pinned
	hasLastUse
	hasRefresh
	hasTTL
	hasRefreshAfter
	hasTags

	version1Flags = hasTTL - 1
)

// ErrBad is wrapped by every error that is due to what a stream holds.
var ErrBad = errors.New("winnow: bad snapshot")

// Record is one entry. A zero time or cost is absent.
type Record struct {
	Key, Value []byte
	Deadline   time.Time
	LastUse    time.Time // for a sliding deadline
	Refresh    time.Time // when a refresh is due
	Cost       float64
	Pinned     bool

	// From version 2.
	TTL, RefreshAfter time.Duration // the entry's own
	Tags              []string
}
