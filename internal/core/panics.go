package core

import (
	"log/slog"
	"runtime/debug"
)

// Panic is a panic in the user's code that had no caller to unwind into. It converts
// to winnow.PanicError.
type Panic struct {
	Value any
	Stack []byte
}

// Attempt runs f and returns its panic, if any.
func Attempt(f func()) (p *Panic) {
	defer func() {
		if v := recover(); v != nil {
			p = &Panic{Value: v, Stack: debug.Stack()}
		}
	}()
	f()
	return nil
}

// Report passes an error of background work to onError. If there is none it logs p,
// which is the error if that is a panic. A panic in onError is logged too.
func Report(onError func(error), err error, p *Panic) {
	if onError != nil {
		p = Attempt(func() { onError(err) })
	}
	if p != nil {
		slog.Error("winnow: panic in background work", "panic", p.Value, "stack", string(p.Stack))
	}
}

// panics postpones a panic until work that must be completed has been.
type panics struct{ first any }

func (p *panics) catch(f func()) {
	defer func() {
		if v := recover(); p.first == nil {
			p.first = v
		}
	}()
	f()
}

func (p *panics) raise() {
	if p.first != nil {
		panic(p.first)
	}
}
