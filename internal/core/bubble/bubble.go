// Package bubble tells which testing/synctest bubble a goroutine is in.
//
// A timer or a channel belongs to the bubble in which it was made, and to use it
// from elsewhere is a fatal error. A cache in a package variable outlives bubbles,
// so it notes where it made such a thing and leaves it alone from anywhere else.
package bubble

import (
	"bytes"
	"runtime"
	"strconv"
	"time"
)

// ID names a bubble. It is None outside all of them.
type ID uint64

// None is where every goroutine of a real program runs.
const None ID = 0

// Current returns the caller's bubble. Outside one, it costs a reading of the clock.
func Current() ID {
	if t := time.Now(); t != t.Round(0) { // A bubble's clock has no monotonic reading.
		return None
	}
	// The first line is like "goroutine 7 [running, synctest bubble 2]:".
	trace := make([]byte, 128)
	line, _, _ := bytes.Cut(trace[:runtime.Stack(trace, false)], []byte("\n"))
	_, rest, _ := bytes.Cut(line, []byte("synctest bubble "))
	digits := rest[:len(rest)-len(bytes.TrimLeft(rest, "0123456789"))]
	id, _ := strconv.ParseUint(string(digits), 10, 64) // With no digits it is None.
	return ID(id)
}

// Reachable reports whether the caller may use what was made in the given bubble.
func (id ID) Reachable() bool { return id == None || id == Current() }
