package tiered

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

type dialFunc = func(context.Context, string, *net.Dialer, *tls.Config) (net.Conn, error)

// dialer spares a failing server from being dialled for every request, and the
// requests from waiting for it. Working by address, it spares the other nodes of a
// cluster.
//
// A server counts as hung from a timeout in dialling or greeting it until a probe
// in the background ends in any other way. rueidis drops a silent connection by
// itself, so a hang always comes to this.
type dialer struct {
	open    dialFunc
	timeout time.Duration
	ctx     context.Context // ends the probes
	hung    sync.Map        // a set of addresses, each with one probe running
	paces   sync.Map        // of *pace, by route
}

// route keeps a lane that redials often from using up the dials of another.
type route struct {
	lane lane
	addr string
}

// maxProbes ends the probing of a node that has left its cluster. One that is
// still wanted costs another timeout.
const maxProbes = 60

func dialTCP(ctx context.Context, addr string, d *net.Dialer, config *tls.Config) (net.Conn, error) {
	if config != nil {
		return (&tls.Dialer{NetDialer: d, Config: config}).DialContext(ctx, "tcp", addr)
	}
	return d.DialContext(ctx, "tcp", addr)
}

func (d *dialer) dial(ctx context.Context, r route, nd *net.Dialer, config *tls.Config) (net.Conn, error) {
	if _, hung := d.hung.Load(r.addr); hung {
		return nil, fmt.Errorf("%s has stopped answering", r.addr)
	}
	known, _ := d.paces.LoadOrStore(r, new(pace))
	p := known.(*pace)
	if ok, cause := p.admit(time.Now()); !ok {
		return nil, fmt.Errorf("waiting to dial %s again after: %s", r.addr, cmp.Or(cause, "a failed connection"))
	}
	open := func(ctx context.Context) (net.Conn, error) { return d.open(ctx, r.addr, nd, config) }
	failed := func(err error) {
		if p.blame(err); isTimeout(err) {
			d.watch(r.addr, open)
		}
	}
	conn, err := open(ctx)
	if err != nil {
		failed(err)
		return nil, err
	}
	return &watchedConn{Conn: conn, pace: p, failed: failed}, nil
}

// watch counts a server as hung, and probes it until it is not.
func (d *dialer) watch(addr string, open func(context.Context) (net.Conn, error)) {
	if _, known := d.hung.LoadOrStore(addr, nil); known {
		return
	}
	go func() {
		defer d.hung.Delete(addr)
		for range maxProbes {
			if d.ctx.Err() != nil || !isTimeout(d.probe(open)) {
				return
			}
		}
	}()
}

// probe waits for the first byte of any reply; a demand for a password will do.
func (d *dialer) probe(open func(context.Context) (net.Conn, error)) error {
	ctx, cancel := context.WithTimeout(d.ctx, d.timeout)
	defer cancel()
	conn, err := open(ctx)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	if _, err = conn.Write([]byte("*1\r\n$4\r\nPING\r\n")); err == nil {
		_, err = conn.Read(make([]byte, 1))
	}
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

// pace spaces out a run of dials. It counts dials and not failures, since a server
// has many ways to refuse and rueidis hides most of them: a working connection is
// simply not dialled again.
type pace struct {
	mu    sync.Mutex
	dials int       // in this run
	next  time.Time // the earliest for another
	cause string    // why the last connection failed
}

const (
	// freeDials lets a lane open all its connections at once, and one again.
	freeDials = 2 + maxLargeConns
	// firstDialGap doubles with each further dial, up to maxDialGap.
	firstDialGap = 10 * time.Millisecond
	maxDialGap   = time.Second
	// calm is the time without a dial that ends a run.
	calm = 5 * maxDialGap
)

func (p *pace) admit(now time.Time) (ok bool, cause string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if now.Before(p.next) {
		return false, p.cause
	}
	if now.Sub(p.next) > calm {
		p.dials = 0
	}
	p.dials++
	p.next, p.cause = now, ""
	if over := p.dials - freeDials; over >= 0 {
		gap := min(firstDialGap<<min(over, 16), maxDialGap)
		p.next = now.Add(gap - rand.N(gap/2)) // so that a fleet does not dial in step
	}
	return true, ""
}

// blame records the first thing to go wrong since the last dial.
func (p *pace) blame(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.cause == "" {
		p.cause = err.Error()
	}
}

func (p *pace) forgive() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dials, p.next = 0, time.Time{}
}

// greetingBytes is more than any greeting takes. A connection that has carried as
// much was accepted, even if a value too large for the server then ends it.
const greetingBytes = 32 << 10

// watchedConn tells its dialer how a connection fares. rueidis sets a deadline on
// reads only while it greets the server.
type watchedConn struct {
	net.Conn
	pace    *pace
	failed  func(error)
	greeted bool // only the reader touches it
	carried atomic.Int64
}

func (c *watchedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if !c.greeted && n > 0 {
		if c.greeted = true; p[0] == '-' {
			line, _, _ := bytes.Cut(p[1:n], []byte("\r"))
			c.failed(errors.New(string(line)))
		}
	}
	if c.count(n); err != nil {
		c.failed(err)
	}
	return n, err
}

func (c *watchedConn) Write(p []byte) (int, error) {
	c.count(len(p))
	return c.Conn.Write(p)
}

func (c *watchedConn) count(n int) {
	if c.carried.Load() < greetingBytes && c.carried.Add(int64(n)) >= greetingBytes {
		c.pace.forgive()
	}
}
