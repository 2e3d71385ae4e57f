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

const (
	// maxRedirects ends a loop between cluster nodes that disagree about a slot.
	maxRedirects = 16
	// maxLargeConns is the most connections that a lane opens to a node for large
	// requests, and largeConnIdle is how long it keeps them.
	maxLargeConns = 4
	largeConnIdle = time.Minute
	// bufferBytes is an eighth of rueidis's default, since there are several lanes.
	bufferBytes = 64 << 10
	// sentinelRefresh makes up for an announcement of Sentinel's that was missed.
	sentinelRefresh = 5 * time.Second
)

// session is the lanes to one primary, or to a cluster. Lanes that led to different
// servers would not read their own writes, so they are replaced together.
type session struct {
	clients [lanes]rueidis.Client
	mode    rueidis.ClientMode
	primary string // as Sentinel named it

	strayed atomic.Bool // a lane has dialled the server's name and reached a new address
	// inUse is read-locked by each exchange. A connection that rueidis is making
	// while it is closed would stay open.
	inUse sync.RWMutex
}

// moved reports whether the primary is known to be elsewhere now.
func (s *session) moved() bool {
	if s.mode == rueidis.ClientModeSentinel {
		return primaryOf(s.clients[writes]) != s.primary
	}
	return s.mode == rueidis.ClientModeStandalone && s.strayed.Load()
}

func primaryOf(sentinel rueidis.Client) string {
	for addr := range sentinel.Nodes() {
		return addr
	}
	return ""
}

func (s *session) close() {
	s.inUse.Lock()
	defer s.inUse.Unlock()
	var wg sync.WaitGroup // Each may wait a second for a server that hangs.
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
	s := new(session)
	defer func() {
		if err != nil {
			s.close()
		}
	}()
	if s.clients[writes], err = rueidis.NewClient(l.laneOption(s, writes)); err != nil {
		return nil, err
	}
	if s.mode = s.clients[writes].Mode(); s.mode == rueidis.ClientModeSentinel {
		s.primary = primaryOf(s.clients[writes])
	}
	for lane := untracked; lane <= l.keeping; lane++ {
		o := l.laneOption(s, lane)
		if o.ForceSingleClient = s.mode != rueidis.ClientModeCluster; s.primary != "" {
			o.InitAddress, o.Sentinel = []string{s.primary}, rueidis.SentinelOption{}
		}
		if s.clients[lane], err = rueidis.NewClient(o); err != nil {
			return nil, err
		}
	}
	s.strayed.Store(false)
	return s, nil
}

func (l *link) laneOption(s *session, lane lane) rueidis.ClientOption {
	o := l.option
	o.InitAddress = slices.Clone(o.InitAddress) // ShuffleInit writes to it.
	o.DialCtxFn = func(ctx context.Context, addr string, d *net.Dialer, config *tls.Config) (net.Conn, error) {
		conn, err := l.dialer.dial(ctx, route{lane, addr}, d, config)
		if err == nil {
			// Addresses are remembered for good, so a name that has several settles down.
			if _, known := l.reached.LoadOrStore(fmt.Sprint(conn.RemoteAddr()), nil); !known {
				s.strayed.Store(true)
			}
		}
		return conn, err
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
	o.Sentinel.TopologyRefreshInterval = cmp.Or(o.Sentinel.TopologyRefreshInterval, sentinelRefresh)

	o.DisableRetry = true // The loader is the retry.
	o.ClusterOption.MaxMovedRedirections = cmp.Or(o.ClusterOption.MaxMovedRedirections, maxRedirects)
	return o
}
