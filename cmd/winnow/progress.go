package main

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/term"
)

const progressInterval = 100 * time.Millisecond

// progress keeps one line of status on a terminal. Elsewhere it writes nothing.
// It is safe for concurrent use.
type progress struct {
	out   io.Writer // nil unless a terminal
	width int

	mu    sync.Mutex
	shown time.Time
	used  int // columns
}

func newProgress(stderr io.Writer) *progress {
	if !isTerminal(stderr) {
		return &progress{}
	}
	width, _, err := term.GetSize(int(stderr.(*os.File).Fd()))
	if err != nil || width < 2 {
		width = 80
	}
	return &progress{out: stderr, width: width - 1}
}

func isTerminal[T any](stream T) bool {
	f, ok := any(stream).(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// show replaces the line, unless it did so a moment ago.
func (p *progress) show(format string, args ...any) {
	if p.out == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.shown) < progressInterval {
		return
	}
	line := []rune(fmt.Sprintf(format, args...))
	line = line[:min(len(line), p.width)]
	fmt.Fprintf(p.out, "\r%-*s", p.used, string(line))
	p.shown, p.used = time.Now(), len(line)
}

// clear removes the line. Call it before printing anything else.
func (p *progress) clear() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.used > 0 {
		fmt.Fprintf(p.out, "\r%*s\r", p.used, "")
		p.shown, p.used = time.Time{}, 0
	}
}
