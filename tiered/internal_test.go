package tiered

import (
	"io"
	"net"
	"testing"
	"time"

	"github.com/redis/rueidis"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/internal/testing/redistest"
)

func start(t *testing.T) (*redistest.Server, *Cache[string]) {
	s := redistest.Start(t)
	c, err := New(Config[string]{
		Redis:    rueidis.ClientOption{InitAddress: []string{s.Addr}},
		Capacity: 10, TTL: time.Hour, Timeout: redistest.Patience,
		ClockResolution: time.Second,
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return s, c
}

func TestHitsUseTheCoarseClock(t *testing.T) {
	t.Parallel()
	_, c := start(t)
	require.True(t, c.clock.Coarse())
}

func TestPaceSlowsARunOfDials(t *testing.T) {
	var p pace
	now := time.Unix(0, 0)
	dialsIn := func(d time.Duration) (n int) {
		for end := now.Add(d); now.Before(end); now = now.Add(time.Millisecond) {
			if ok, _ := p.admit(now); ok {
				n++
			}
		}
		return n
	}
	require.Equal(t, freeDials, dialsIn(freeDials*time.Millisecond))
	dialsIn(5 * time.Second)
	require.InDelta(t, 90, dialsIn(time.Minute), 31)
	now = now.Add(calm + 2*maxDialGap)
	require.Equal(t, freeDials, dialsIn(freeDials*time.Millisecond))
}

// write:  sent ........................ succeeds
// Delete:       after a load, fails
func TestEarlierWriteDoesNotSettleAFailedDelete(t *testing.T) {
	b := backlog{limit: 1, keys: map[string]uint64{}} // as if its goroutine ran
	earlier := b.mark()
	b.add("k", io.EOF)
	b.remove("k", earlier)
	require.True(t, b.has("k"))
	b.remove("k", b.mark())
	require.False(t, b.has("k"))
}

func TestRepeatedDeleteDoesNotUndoANewerSet(t *testing.T) {
	t.Parallel()
	s, c := start(t)
	b := &c.deletes
	b.keys = map[string]uint64{} // The test takes the place of its goroutine.
	b.add("k", io.EOF)
	repeat := b.nextAttempt()
	set := make(chan error, 1)
	go func() { set <- c.Set(t.Context(), "k", "v") }()
	redistest.Await(t, "the Set to wait or end", func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		return b.held["k"] > 0 || len(set) > 0
	})
	s.Do("PING") // a chance for a Set that does not wait
	repeat()
	require.NoError(t, <-set)
	require.EqualValues(t, 1, s.Int("EXISTS", "k"))

	t.Log("nor does an attempt that begins during the Set")
	b.add("k", io.EOF)
	defer b.hold(t.Context(), []string{"k"})()
	b.nextAttempt()()
	require.EqualValues(t, 1, s.Int("EXISTS", "k"))
}

func TestShortURLs(t *testing.T) {
	t.Parallel()
	for text, want := range map[string][]string{
		"redis://":                            {"localhost:6379"},
		"redis://:7000":                       {"localhost:7000"},
		"redis://a/":                          {"a:6379"},
		"redis://[::1]":                       {"[::1]:6379"},
		"redis://a:1?addr=b&addr=:2&addr=c:3": {"a:1", "b:6379", "a:2", "c:3"},
	} {
		o := rueidis.ClientOption{InitAddress: []string{text}}
		require.NoError(t, resolveAddresses(&o), text)
		require.Equal(t, want, o.InitAddress, text)
	}
}

func TestSessionClosesAConnectionThatRueidisHasLost(t *testing.T) {
	t.Parallel()
	server, c := start(t)
	s := newSession()
	conn, err := c.link.laneOption(s, searching).DialCtxFn(t.Context(), server.Addr, new(net.Dialer), nil)
	require.NoError(t, err)
	require.NoError(t, conn.SetReadDeadline(time.Now().Add(redistest.Patience)))
	s.close()
	_, err = conn.Read(make([]byte, 1))
	require.ErrorIs(t, err, net.ErrClosed)
}
