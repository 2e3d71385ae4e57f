package bytecache

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/internal/testing/tracetest"
)

const (
	kiB = 1 << 10
	miB = 1 << 20
)

// light is true where tests do less: under the race detector, or with -short.
func light() bool { return tracetest.Race || testing.Short() }

// newCache returns a cache that is checked for lost blocks when the test ends.
func newCache(t testing.TB, config Config) *Cache {
	t.Helper()
	c, err := New(config)
	require.NoError(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			return
		}
		require.NoError(t, c.Close())
		heap := c.heap.Usage()
		require.Zero(t, heap.Used, "blocks were lost")
		require.Zero(t, heap.Pages, "pages were kept")
		require.Zero(t, c.budget.staged.Load())
	})
	return c
}

func keyOf(n int) []byte { return fmt.Appendf(nil, "key:%08d", n) }

var noise = func() []byte {
	b := make([]byte, 17*miB)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // It does not fail.
	return b
}()

// sealed returns a value that proves its own length, content and key. It is
// filler that depends on salt, and then a checksum of the key and the filler, cut
// short if the value is.
func sealed(key []byte, length, salt int) []byte {
	filler := noise[salt%kiB:][:max(0, length-8)]
	return binary.LittleEndian.AppendUint64(append(make([]byte, 0, length+8), filler...), seal(key, filler, length))[:length]
}

func seal(key, filler []byte, length int) uint64 {
	return xxhash.Sum64(key)*3 + xxhash.Sum64(filler) + uint64(length)
}

func intact(key, value []byte) bool {
	filler := value[:max(0, len(value)-8)]
	var sum [8]byte
	binary.LittleEndian.PutUint64(sum[:], seal(key, filler, len(value)))
	return bytes.HasPrefix(sum[:], value[len(filler):])
}

func requireValue(t testing.TB, c *Cache, key, want []byte) {
	t.Helper()
	if got, ok := c.Get(nil, key); !ok || !bytes.Equal(got, want) {
		t.Fatalf("Get of a key of %d bytes: found %v, with %d bytes; want a value of %d", len(key), ok, len(got), len(want))
	}
}

// pour writes new keys, numbered from next, until it has written total bytes. It
// returns the next number.
func pour(t testing.TB, c *Cache, next int, total int64, size func() int) int {
	t.Helper()
	var key [8]byte
	for ; total > 0; next++ {
		binary.BigEndian.PutUint64(key[:], uint64(next))
		value := noise[:size()]
		if err := c.Set(key[:], value); err != nil {
			t.Fatal(err)
		}
		total -= int64(len(key) + len(value))
	}
	return next
}

func always(size int) func() int { return func() int { return size } }

func between(least, most int) func() int {
	random := rand.New(rand.NewPCG(1, 2))
	return func() int { return least + random.IntN(most-least+1) }
}

func contents(c *Cache) map[string]string {
	all := map[string]string{}
	for key, value := range c.All() {
		all[string(key)] = string(value)
	}
	return all
}

type fakeClock struct{ passed atomic.Int64 }

func (f *fakeClock) now() time.Time          { return time.Unix(1e9, f.passed.Load()) }
func (f *fakeClock) advance(d time.Duration) { f.passed.Add(int64(d)) }
