package tiered

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
)

// lane is a client with one connection to each node. Redis answers a connection in
// order and tracks all that it reads, so three kinds of request are kept apart.
type lane uint8

const (
	// writes may stall, as while a failover pauses them.
	writes lane = iota
	// untracked reads leave nothing behind in Redis.
	untracked
	// tracked reads are of what is to be kept locally. Invalidations come this way,
	// so it alone empties the local level when it fails.
	tracked

	lanes
)

// These carry no requests. They look for the primary, with dials that are paced
// apart from the lanes'.
const (
	searching = lanes + iota
	watching
)

const (
	// maxRedirects ends a loop between cluster nodes that disagree about a slot.
	maxRedirects = 16
	// maxLargeConns is the most connections that a lane opens to a node for large
	// requests, and largeConnIdle is how long it keeps them.
	maxLargeConns = 4
	largeConnIdle = time.Minute
	// bufferBytes is an eighth of rueidis's default, since there are several lanes.
	bufferBytes = 64 << 10
	// closeGrace is how long a server has to answer a connection that is being closed.
	closeGrace = time.Second
)

// session is the lanes to one primary, or to a cluster. Lanes that led to different
// servers would not read their own writes, so they are replaced together.
type session struct {
	clients [lanes]rueidis.Client
	mode    rueidis.ClientMode
	primary string // as Sentinel named it

	// sockets ends when every connection must be gone. Some versions of rueidis lose
	// track of one in a cluster's redirect, or wait without end to close a silent one.
	sockets context.Context
	hangUp  context.CancelFunc

	strayed atomic.Bool // a lane has dialled the server's name and reached a new address
	// inUse is read-locked by each exchange. A connection that rueidis is making
	// while it is closed would stay open.
	inUse sync.RWMutex
}

func newSession() *session {
	s := new(session)
	s.sockets, s.hangUp = context.WithCancel(context.Background())
	return s
}

// moved reports whether the primary is known to be elsewhere now.
func (s *session) moved() bool { return s.mode == rueidis.ClientModeStandalone && s.strayed.Load() }

func (s *session) close() {
	s.inUse.Lock()
	defer s.inUse.Unlock()
	defer s.hangUp()
	defer time.AfterFunc(closeGrace, s.hangUp).Stop()
	var wg sync.WaitGroup
	for _, client := range s.clients {
		if client != nil {
			wg.Add(1)
			go func() { defer wg.Done(); client.Close() }()
		}
	}
	wg.Wait()
}

// open connects the lanes. The lane of writes is first, so that if the name moves
// meanwhile, it is that lane which is left behind and is told READONLY.
func (l *link) open() (_ *session, err error) {
	s := newSession()
	defer func() {
		if err != nil {
			s.close()
		}
	}()
	if s.clients[writes], err = l.connectFirst(s, writes); err != nil {
		return nil, err
	}
	s.mode = s.clients[writes].Mode()
	for lane := untracked; lane <= l.keeping; lane++ {
		o := l.laneOption(s, lane)
		if o.ForceSingleClient = s.mode != rueidis.ClientModeCluster; s.primary != "" {
			o = only(o, s.primary)
		}
		if s.clients[lane], err = newClient(o); err != nil {
			return nil, err
		}
	}
	s.strayed.Store(false)
	return s, nil
}

// connectFirst makes a session's first client, which finds out where the others go.
func (l *link) connectFirst(s *session, lane lane) (rueidis.Client, error) {
	if l.option.Sentinel.MasterSet == "" {
		return newClient(l.laneOption(s, lane))
	}
	primary, sentinel, err := l.findPrimary(s, lane)
	if err == nil {
		sentinel.Close()
	}
	return primary, err
}

// newClient returns a client or an error. Beside an error, rueidis returns a real
// client under ForceSingleClient, and otherwise may return a nil pointer as one.
func newClient(o rueidis.ClientOption) (rueidis.Client, error) {
	client, err := rueidis.NewClient(o)
	if err == nil {
		return client, nil
	}
	if o.ForceSingleClient && client != nil {
		client.Close()
	}
	return nil, err
}

func (l *link) laneOption(s *session, lane lane) rueidis.ClientOption {
	o := l.option
	o.InitAddress = slices.Clone(o.InitAddress) // ShuffleInit writes to it.
	o.DialCtxFn = func(ctx context.Context, addr string, d *net.Dialer, config *tls.Config) (net.Conn, error) {
		conn, err := l.dialer.dial(ctx, route{lane, addr}, d, config)
		if err != nil {
			return nil, err
		}
		// Addresses are remembered for good, so a name that has several settles down.
		if _, known := l.reached.LoadOrStore(fmt.Sprint(conn.RemoteAddr()), nil); !known {
			s.strayed.Store(true)
		}
		return ownedConn{conn, context.AfterFunc(s.sockets, func() { _ = conn.Close() })}, nil
	}
	if o.DisableCache = lane != tracked; lane == tracked {
		// OPTOUT tracks every key that the connection reads. OPTIN would lose its mark
		// in a cluster's redirect, and BCAST would send each process every write.
		o.ClientTrackingOptions = []string{"OPTOUT"}
		// rueidis calls it with nil for a flush, and when a connection ends.
		o.OnInvalidations = l.local.invalidate
	}
	return o
}

// ownedConn is a connection that its session closes, unless rueidis has.
type ownedConn struct {
	net.Conn
	disown func() bool
}

func (c ownedConn) Close() error {
	c.disown()
	return c.Conn.Close()
}

// baseOption returns the options of every lane, under which the loss of a
// connection is noticed.
func baseOption(o rueidis.ClientOption, timeout time.Duration) rueidis.ClientOption {
	// One connection to each node, and a pool only for large requests, which are never
	// tracked: a pool closes its connections at will.
	o.PipelineMultiplex, o.BlockingPipeline, o.AlwaysPipelining = -1, -1, true
	o.BlockingPoolSize = cmp.Or(o.BlockingPoolSize, maxLargeConns)
	o.BlockingPoolCleanup = cmp.Or(o.BlockingPoolCleanup, largeConnIdle)
	o.ReadBufferEachConn = cmp.Or(o.ReadBufferEachConn, bufferBytes)
	o.WriteBufferEachConn = cmp.Or(o.WriteBufferEachConn, bufferBytes)

	// rueidis pings after a whole KeepAlive with no reply, and closes the connection
	// ConnWriteTimeout later: at most two Timeouts after the last reply.
	o.Dialer.Timeout, o.Dialer.KeepAlive, o.ConnWriteTimeout = timeout, timeout/2, timeout
	o.Sentinel.Dialer.Timeout = cmp.Or(o.Sentinel.Dialer.Timeout, timeout)
	o.Sentinel.Dialer.KeepAlive = cmp.Or(o.Sentinel.Dialer.KeepAlive, timeout/2)

	o.DisableRetry = true // The loader is the retry.
	o.ClusterOption.MaxMovedRedirections = cmp.Or(o.ClusterOption.MaxMovedRedirections, maxRedirects)
	return o
}
