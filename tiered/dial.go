package tiered

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/redis/rueidis"
)

// dialer refuses at once to dial a server that hangs, so that an outage does not
// cost every request a timeout. Working by address, it spares the other nodes of
// a cluster.
//
// A server counts as hung from a timeout in dialling or greeting it until a probe
// in the background ends in any other way. rueidis drops a silent connection by
// itself, so a hang always comes to this.
type dialer struct {
	option  rueidis.ClientOption // as it was before dial was put in
	timeout time.Duration
	ctx     context.Context // ends the probes
	hung    sync.Map        // a set of addresses, each with one probe running
}

// maxProbes ends the probing of a node that has left its cluster. One that is
// still wanted costs another timeout.
const maxProbes = 60

// dial is the client's DialCtxFn.
func (d *dialer) dial(ctx context.Context, addr string, _ *net.Dialer, _ *tls.Config) (net.Conn, error) {
	if _, hung := d.hung.Load(addr); hung {
		return nil, fmt.Errorf("%s has stopped answering", addr)
	}
	conn, err := d.open(ctx, addr)
	if err != nil {
		d.observe(addr, err)
		return nil, err
	}
	return &watchedConn{conn, d, addr}, nil
}

func (d *dialer) open(ctx context.Context, addr string) (net.Conn, error) {
	switch o := &d.option; {
	case o.DialCtxFn != nil:
		return o.DialCtxFn(ctx, addr, &o.Dialer, o.TLSConfig)
	case o.TLSConfig != nil:
		return (&tls.Dialer{NetDialer: &o.Dialer, Config: o.TLSConfig}).DialContext(ctx, "tcp", addr)
	default:
		return o.Dialer.DialContext(ctx, "tcp", addr)
	}
}

func (d *dialer) observe(addr string, err error) {
	if !isTimeout(err) {
		return
	}
	if _, known := d.hung.LoadOrStore(addr, nil); known {
		return
	}
	go func() {
		defer d.hung.Delete(addr)
		for range maxProbes {
			if d.ctx.Err() != nil || !isTimeout(d.probe(addr)) {
				return
			}
		}
	}()
}

// probe waits for the first byte of any reply; a demand for a password will do.
func (d *dialer) probe(addr string) error {
	ctx, cancel := context.WithTimeout(d.ctx, d.timeout)
	defer cancel()
	conn, err := d.open(ctx, addr)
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

// watchedConn reports reads that time out. rueidis sets a deadline on them only
// while it greets the server.
type watchedConn struct {
	net.Conn
	dialer *dialer
	addr   string
}

func (c *watchedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.dialer.observe(c.addr, err)
	return n, err
}
