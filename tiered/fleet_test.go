package tiered_test

import (
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/internal/testing/redistest"
)

// sharing waits for others' loads, and is never taken over within a test.
func sharing(c *config) { c.ShareLoads, c.TakeoverAfter = true, time.Hour }

func quickTakeover(c *config) { c.ShareLoads, c.TakeoverAfter = true, time.Second }

// waitFor starts a GetOrLoad, and returns once it waits for another process.
func waitFor(t *testing.T, c *cache, key, value string) func() string {
	t.Helper()
	waits := c.Stats().Waits
	result := background(t, func() (string, error) { return c.GetOrLoad(t.Context(), key, constant(value)) })
	await(t, "a caller to wait", func() bool { return c.Stats().Waits > waits })
	return result
}

func TestEightProcessesMakeOneLoad(t *testing.T) {
	t.Parallel()
	s, g := redistest.Start(t), newGate()
	var fleet []*cache
	var results []func() string
	for range 8 {
		fleet = append(fleet, open(t, s, sharing))
	}
	for _, c := range fleet {
		results = append(results, background(t, func() (string, error) {
			return c.GetOrLoad(t.Context(), "k", func(context.Context, string) (string, error) { g.pass(); return "v", nil })
		}))
	}
	total := func() (loads, waits uint64) {
		for _, c := range fleet {
			loads, waits = loads+c.Stats().Loads, waits+c.Stats().Waits
		}
		return loads, waits
	}
	await(t, "all to load or wait", func() bool { loads, waits := total(); return loads+waits == 8 })
	close(g.opened)
	for _, result := range results {
		require.Equal(t, "v", result())
	}
	loads, _ := total()
	require.EqualValues(t, 1, loads)
}

const holderEnv = "TIERED_TEST_HOLDER"

func TestLoadOfAKilledProcessIsTakenOver(t *testing.T) {
	if addr := os.Getenv(holderEnv); addr != "" {
		_, _ = open(t, &redistest.Server{Addr: addr}, quickTakeover).GetOrLoad(t.Context(), "k", func(context.Context, string) (string, error) {
			_, err := io.ReadAll(os.Stdin) // until its parent is gone
			return "", err
		})
		return
	}
	t.Parallel()
	s := redistest.Start(t)
	holder := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	holder.Env = append(os.Environ(), holderEnv+"="+s.Addr)
	_, err := holder.StdinPipe()
	require.NoError(t, err)
	require.NoError(t, holder.Start())
	defer func() { _, _ = holder.Process.Kill(), holder.Wait() }()
	await(t, "the claim", func() bool { return s.Int("EXISTS", "p:k") == 1 })

	a, b := open(t, s, sharing), open(t, s, sharing)
	results := []func() string{waitFor(t, a, "k", "v"), waitFor(t, b, "k", "v")}
	t.Log("a living holder keeps its claim beyond TakeoverAfter")
	claims := map[string]bool{}
	await(t, "four renewals", func() bool {
		claims[s.Text("HGET", "p:k", "winnow-claim")] = true
		return len(claims) > 4
	})
	require.Zero(t, a.Stats().Loads+b.Stats().Loads)

	require.NoError(t, holder.Process.Kill())
	for _, result := range results {
		require.Equal(t, "v", result())
	}
	require.EqualValues(t, 1, a.Stats().Loads+b.Stats().Loads)
}

func TestWaitEndsWithTheHoldersLease(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	holder, c := open(t, s, sharing), open(t, s, sharing)

	t.Log("by a delete")
	finish := slowLoad(t, holder, "deleted", "stale")
	result := waitFor(t, c, "deleted", "fresh")
	s.Do("DEL", "p:deleted")
	require.Equal(t, "fresh", result())
	finish()
	require.Equal(t, "fresh", s.Text("GET", "p:deleted"))

	t.Log("by a failure")
	_, err := holder.GetOrLoad(context.Background(), "failed", func(context.Context, string) (string, error) {
		result = waitFor(t, c, "failed", "own")
		return "", errors.ErrUnsupported
	})
	require.ErrorIs(t, err, errors.ErrUnsupported)
	require.Equal(t, "own", result())

	t.Log("by LeaseTTL, if its loader hangs")
	finish = slowLoad(t, open(t, s, sharing, func(c *config) { c.LeaseTTL = 100 * time.Millisecond }), "hung", "stale")
	require.Equal(t, "own", load(t, c, "hung", "own"))
	finish()

	t.Log("by an outage")
	finish = slowLoad(t, holder, "cut", "other")
	result = waitFor(t, c, "cut", "own")
	s.Kill()
	require.Equal(t, "own", result())
	finish()
}

func TestWaitIsBoundedWhileHoldersFollowEachOther(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s, sharing)
	holders := 0
	s.Do("HSET", "p:k", "winnow-lease", "1", "token", "", "winnow-claim", "token 99999999999999")
	result := waitFor(t, c, "k", "own")
	await(t, "the waiter to load for itself", func() bool {
		if c.Stats().Loads > 0 {
			return true
		}
		s.Do("EVAL", "if redis.call('TYPE', KEYS[1]).ok == 'hash' then redis.call('HSET', KEYS[1], 'winnow-claim', ARGV[1]) end",
			"1", "p:k", strconv.Itoa(holders)+" 99999999999999")
		holders++
		return false
	})
	require.Equal(t, "own", result())
}

func TestBulkLoadRunsBeforeItWaits(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s, sharing)
	finish := slowLoad(t, open(t, s, sharing), "held", "other's")
	result := background(t, func() (string, error) {
		values, err := c.GetOrLoadAll(t.Context(), []string{"held", "free"}, echo)
		return values["held"] + " " + values["free"], err
	})
	await(t, "the free key to be stored", func() bool { return s.Text("TYPE", "p:free") == "string" })

	ctx, cancel := context.WithCancel(t.Context())
	leaver := open(t, s, sharing)
	left := background(t, func() (string, error) {
		_, err := leaver.GetOrLoad(ctx, "held", constant("own"))
		return err.Error(), nil
	})
	await(t, "another to wait", func() bool { return leaver.Stats().Waits > 0 })
	cancel()
	require.Equal(t, context.Canceled.Error(), left())

	finish()
	require.Equal(t, "other's free", result())
	require.EqualValues(t, 1, c.Stats().Loads+leaver.Stats().Loads)
}
