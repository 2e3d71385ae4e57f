package clock

import (
	"sync"
	"time"

	"github.com/winnowcache/winnow/internal/core/bubble"
)

// alarmDelay lets deadlines gather, so that an alarm rings seldom and still well
// within a second of each.
const alarmDelay = 250 * time.Millisecond

// Alarm calls a function soon after the earliest time that it was set for. The zero
// value is not set.
//
// It is a timer and not a goroutine. So an idle cache runs nothing, and a synctest
// bubble can end without Close.
type Alarm struct {
	mu      sync.Mutex
	timer   *time.Timer // nil unless set
	at      int64
	home    bubble.ID // of timer
	stopped bool
}

// Set makes sure that ring is called soon after a time. Ring must call Rung.
func (a *Alarm) Set(c *Clock, at int64, ring func()) {
	if at == Never {
		return
	}
	here := bubble.Current()
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stopped || a.timer != nil && a.home == here && After(at, alarmDelay) >= a.at {
		return
	}
	wait := alarmDelay
	if c.Injected() {
		at = 0 // That clock is polled.
	} else if now := c.Now(); at > now {
		wait = time.Duration(After(int64(Until(at, now)), alarmDelay))
	}
	a.cancel()
	a.timer, a.at, a.home = time.AfterFunc(wait, ring), at, here
}

func (a *Alarm) cancel() {
	if a.timer != nil && a.home.Reachable() {
		a.timer.Stop()
	}
	a.timer = nil
}

// Rung leaves the alarm unset. Calls of Set that came before may have relied on
// this ringing, so the caller must look afterward for what is due next.
func (a *Alarm) Rung() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.cancel()
}

// Stop unsets the alarm for good.
func (a *Alarm) Stop() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.stopped = true
	a.cancel()
}
