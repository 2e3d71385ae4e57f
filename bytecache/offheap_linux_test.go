package bytecache

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// status returns one of the sizes that the kernel reports for this process.
func status(t *testing.T, name string) (size int64) {
	text, err := os.ReadFile("/proc/self/status")
	require.NoError(t, err)
	_, rest, _ := strings.Cut(string(text), name+":")
	_, err = fmt.Sscan(rest, &size)
	require.NoError(t, err)
	return size * kiB
}

// inOwnProcess reports whether the test has a process to itself. If not, it runs it in one.
func inOwnProcess(t *testing.T) bool {
	const flag = "BYTECACHE_TEST_ALONE"
	if light() {
		t.Skip("the race detector and emulators map memory of their own")
	}
	if os.Getenv(flag) != "" {
		return true
	}
	command := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	command.Env = append(os.Environ(), flag+"=1")
	out, err := command.CombinedOutput()
	require.NoError(t, err, "%s", out)
	return false
}

func TestPagesOffTheHeapGoBackToTheSystem(t *testing.T) {
	if !inOwnProcess(t) {
		return
	}
	const budget, most = 64 * miB, 12 * miB
	for name, free := range map[string]func(*Cache){
		"Clear":  (*Cache).Clear,
		"Close":  func(c *Cache) { require.NoError(t, c.Close()) },
		"Resize": func(c *Cache) { require.NoError(t, c.Resize(budget/8)) },
		"Delete": func(c *Cache) { c.DeletePrefix(nil) },
		"drop":   nil,
	} {
		heap, before := liveHeap(), status(t, "VmRSS")
		c, err := New(Config{MaxBytes: budget, OffHeap: true, TTL: time.Hour})
		require.NoError(t, err)
		pour(t, c, 0, budget, between(2*kiB, 8*kiB))
		require.Less(t, liveHeap()-heap, int64(budget/16), name)
		require.Greater(t, status(t, "VmRSS")-before, int64(budget*9/10), name)
		if runtime.KeepAlive(c); free == nil {
			require.Eventually(t, func() bool {
				runtime.GC()
				return status(t, "VmRSS")-before < most
			}, time.Minute, time.Millisecond)
			continue
		}
		free(c)
		require.Less(t, status(t, "VmRSS")-before, int64(most), name)
		require.NoError(t, c.Close())
	}
}

func TestARefusedMappingIsAnError(t *testing.T) {
	if !inOwnProcess(t) {
		return
	}
	// So large a budget maps 64 MiB at a time.
	c, from := newCache(t, Config{MaxBytes: mostBytes, Shards: 1, OffHeap: true}), newCache(t, Config{MaxBytes: 4 * miB})
	require.NoError(t, from.SetString("restored", noise[:miB]))
	stream := saved(t, from)
	require.NoError(t, c.Set(keyOf(0), noise[:10]))

	var usual syscall.Rlimit
	require.NoError(t, syscall.Getrlimit(syscall.RLIMIT_DATA, &usual))
	require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_DATA, &syscall.Rlimit{Cur: uint64(status(t, "VmData") + 48*miB), Max: usual.Max}))
	n, err := 0, error(nil)
	for err == nil && n < 100 {
		n++
		err = c.Set(keyOf(n), noise[n:][:miB])
	}
	require.ErrorIs(t, err, syscall.ENOMEM)
	require.ErrorIs(t, c.Restore(t.Context(), bytes.NewReader(stream)), syscall.ENOMEM)
	require.ErrorIs(t, c.Set(keyOf(0), noise[:16*miB]), syscall.ENOMEM)
	require.False(t, c.Has(keyOf(0)), "a refused write leaves no older value")
	require.Equal(t, n-1, c.Len(), "nothing else is lost")

	require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_DATA, &usual))
	require.NoError(t, c.Set(keyOf(n), noise[n:][:miB]))
	for i := 1; i <= n; i++ {
		requireValue(t, c, keyOf(i), noise[i:][:miB])
	}
}
