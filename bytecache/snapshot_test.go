package bytecache

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/fifo"
)

func saved(t *testing.T, c interface {
	Save(context.Context, io.Writer) error
},
) []byte {
	t.Helper()
	var stream bytes.Buffer
	require.NoError(t, c.Save(t.Context(), &stream))
	return stream.Bytes()
}

func TestASnapshotIsThatOfTheTypedCache(t *testing.T) {
	var clock fakeClock
	config := Config{MaxBytes: miB, Shards: 1, Policy: fifo.New(), Now: clock.now}
	c := newCache(t, config)
	typed, err := winnow.New(winnow.Config[string, []byte]{Capacity: 100, Shards: 1, Policy: fifo.New(), Now: clock.now})
	require.NoError(t, err)
	for i := range 20 {
		key, value, ttl := noise[:i*i], noise[i:][:i*i*i], time.Duration(i%3)*time.Minute
		require.NoError(t, c.SetWithTTL(key, value, ttl))
		require.True(t, typed.SetWithTTL(string(key), value, ttl))
	}
	require.True(t, bytes.Equal(saved(t, typed), saved(t, c)))

	stream := saved(t, typed)
	clock.advance(time.Minute)
	restored := newCache(t, config)
	require.NoError(t, restored.Restore(t.Context(), bytes.NewReader(stream)))
	require.Equal(t, 13, restored.Len())
	require.True(t, bytes.Equal(saved(t, typed), saved(t, restored)), "order and deadlines are kept")
}

func TestRestoreKeepsTheHottestAndEvictsNothing(t *testing.T) {
	for _, size := range []int{0, 100, 5 * kiB} {
		from := newCache(t, Config{MaxBytes: 4 * miB, Shards: 1, Policy: fifo.New(), TTL: time.Hour})
		n := 3 * miB / (size + 120)
		for i := range n {
			require.NoError(t, from.Set(keyOf(i), sealed(keyOf(i), size, 0)))
		}
		c := newCache(t, Config{MaxBytes: miB, Stats: true})
		require.NoError(t, c.Set(keyOf(n-1), []byte("live")))
		require.NoError(t, c.Restore(t.Context(), bytes.NewReader(saved(t, from))))

		requireValue(t, c, keyOf(n-1), []byte("live"))
		for i := n - c.Len()/4; i < n-1; i++ {
			requireValue(t, c, keyOf(i), sealed(keyOf(i), size, 0))
		}
		s := c.Stats()
		require.Zero(t, s.Evicted)
		require.InDelta(t, 0.85, float64(s.Bytes)/miB, 0.15)
	}
}

func TestADamagedSnapshotChangesNothing(t *testing.T) {
	from := newCache(t, Config{MaxBytes: miB})
	pour(t, from, 0, 300*kiB, between(0, 2*kiB))
	stream := saved(t, from)
	c := newCache(t, Config{MaxBytes: miB})
	require.NoError(t, c.SetString("live", nil))
	for _, at := range []int{0, 10, len(stream) / 2, len(stream) - 1} {
		flipped := bytes.Clone(stream)
		flipped[at] ^= 1
		for _, damaged := range [][]byte{flipped, stream[:at]} {
			require.ErrorIs(t, c.Restore(t.Context(), bytes.NewReader(damaged)), winnow.ErrBadSnapshot)
			require.Equal(t, map[string]string{"live": ""}, contents(c))
		}
	}
	numbers, err := winnow.New(winnow.Config[int, int]{Capacity: 1})
	require.NoError(t, err)
	require.ErrorContains(t, c.Restore(t.Context(), bytes.NewReader(saved(t, numbers))), `"bytes,bytes"`)
}

// pause is a reader that has no bytes, and runs a function when it is reached.
type pause func()

func (p pause) Read([]byte) (int, error) {
	p()
	return 0, io.EOF
}

func beforeTheEnd(stream []byte, f func()) io.Reader {
	cut := len(stream) - 1
	return io.MultiReader(bytes.NewReader(stream[:cut]), pause(f), bytes.NewReader(stream[cut:]))
}

func TestRestoreNeedsNoSecondCopy(t *testing.T) {
	const budget = 8 * miB
	from := newCache(t, Config{MaxBytes: budget})
	pour(t, from, 0, budget, between(100, 4*kiB))
	stream := saved(t, from)
	before := liveHeap()
	c := newCache(t, Config{MaxBytes: budget})
	require.NoError(t, c.Restore(t.Context(), beforeTheEnd(stream, func() {
		require.Zero(t, c.Len())
		require.Less(t, liveHeap()-before, int64(budget))
	})))
	require.InEpsilon(t, from.Len(), c.Len(), 0.05)
}

func TestWritesDoNotWaitForAStalledRestore(t *testing.T) {
	from := newCache(t, Config{MaxBytes: miB})
	pour(t, from, 0, miB, always(kiB))
	c := newCache(t, Config{MaxBytes: miB})
	require.NoError(t, c.Restore(t.Context(), beforeTheEnd(saved(t, from), func() {
		pour(t, c, 1<<20, 200*kiB, between(0, kiB))
		require.NoError(t, c.Set(nil, noise[:miB/2]))
	})))
	requireValue(t, c, nil, noise[:miB/2])
	require.LessOrEqual(t, c.Stats().Bytes, int64(miB))
}

func TestRestoreStopsWhenCancelledOrClosed(t *testing.T) {
	c := newCache(t, Config{MaxBytes: miB})
	pour(t, c, 0, 100*kiB, always(kiB))
	stream := saved(t, c)
	c.Clear()
	ctx, cancel := context.WithCancel(t.Context())
	require.ErrorIs(t, c.Restore(ctx, beforeTheEnd(stream, cancel)), context.Canceled)
	require.Zero(t, c.Len())
	require.ErrorIs(t, c.Restore(t.Context(), beforeTheEnd(stream, func() { _ = c.Close() })), winnow.ErrClosed)
	require.ErrorIs(t, c.Save(t.Context(), io.Discard), winnow.ErrClosed)
}

func TestFiles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "snapshot")
	from, to := newCache(t, Config{MaxBytes: miB}), newCache(t, Config{MaxBytes: 2 * miB})
	require.ErrorIs(t, to.RestoreFile(t.Context(), path), fs.ErrNotExist)
	pour(t, from, 0, 100*kiB, between(0, 9*kiB))
	require.NoError(t, from.SaveFile(t.Context(), path))
	require.NoError(t, to.RestoreFile(t.Context(), path))
	require.Equal(t, contents(from), contents(to))
}

// filled returns a cache that has been written more than it holds.
func filled(t *testing.T, config Config, size func() int) *Cache {
	c := newCache(t, config)
	for n := 0; c.Len() > n*2/3 || n == 0; {
		n = pour(t, c, n, config.MaxBytes/64, size)
	}
	return c
}

func TestASnapshotRestoresWholeIntoTheSameBudget(t *testing.T) {
	for name, size := range map[string]func() int{"8": always(8), "64": always(64), "mixed": between(100, 4*kiB), "large": always(100 * kiB)} {
		for _, config := range []Config{{}, {TTL: time.Hour, OffHeap: true}, {IdleTTL: time.Hour}} {
			if config.MaxBytes, config.Stats = 6*miB, true; light() && name != "mixed" {
				continue
			}
			name := fmt.Sprintf("%s, %+v", name, config)
			from, to := filled(t, config, size), newCache(t, config)
			require.NoError(t, to.Restore(t.Context(), bytes.NewReader(saved(t, from))))
			require.Equal(t, from.Len(), to.Len(), name)
			require.LessOrEqual(t, to.Stats().Bytes, config.MaxBytes, name)
		}
	}
}

// Near the size that just fits, only publishing shows that the index has no room.
func TestRestoreIntoALittleLessLosesOnlyTheColdest(t *testing.T) {
	config := Config{MaxBytes: 2 * miB, Shards: 1, Policy: fifo.New(), Stats: true}
	from, withdrawn := newCache(t, config), uint64(0)
	n := 0
	for ; from.Len() == n; n++ {
		require.NoError(t, from.Set(keyOf(n), nil))
	}
	stream := saved(t, from)
	for config.MaxBytes > 3*miB/2 {
		if config.MaxBytes -= 64 * kiB; light() {
			config.MaxBytes -= 128 * kiB
		}
		c := newCache(t, config)
		require.NoError(t, c.Restore(t.Context(), bytes.NewReader(stream)))
		s := c.Stats()
		require.Greater(t, s.Entries, n/2)
		for i := n - s.Entries; i < n; i++ {
			if !c.Has(keyOf(i)) {
				t.Fatalf("%d bytes have %d of %d entries, and lack number %d", config.MaxBytes, s.Entries, n, i)
			}
		}
		require.LessOrEqual(t, s.Bytes, config.MaxBytes)
		require.Zero(t, s.Evicted)
		withdrawn += s.Deleted
	}
	require.Positive(t, withdrawn)
}

func TestRestoreEndsWithinTheBudget(t *testing.T) {
	for seed := uint64(140); seed < 240 && (seed < 150 || !light()); seed++ {
		random := rand.New(rand.NewPCG(1, seed))
		from := newCache(t, Config{MaxBytes: 4 * miB})
		usual, untimed := 20<<random.IntN(10), 1+random.IntN(300)
		for n := range 200 + random.IntN(800) {
			size := usual + random.IntN(usual)
			if random.IntN(100) == 0 {
				usual = 20 << random.IntN(10)
			}
			if random.IntN(200) == 0 {
				size = random.IntN(miB / 3)
			}
			require.NoError(t, from.Set(keyOf(n), noise[:size]))
			if random.IntN(untimed) == 0 {
				_, err := from.SetTTL(keyOf(n), time.Hour)
				require.NoError(t, err)
			}
		}
		var saved bytes.Buffer
		require.NoError(t, errors.Join(from.Save(t.Context(), &saved), from.Close()))
		c := newCache(t, Config{MaxBytes: miB})
		require.NoError(t, c.Restore(t.Context(), &saved))
		require.LessOrEqual(t, c.Stats().Bytes, int64(miB), "seed %d", seed)
		require.NoError(t, c.Close())
	}
}
