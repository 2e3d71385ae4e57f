package adaptive_test

import (
	"math"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/adaptive"
	"github.com/winnowcache/winnow/bytecache"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
	vt "github.com/winnowcache/winnow/internal/testing/victimtest"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/policy"
)

func TestAColdHugeValueIsTheFirstToGo(t *testing.T) {
	for _, hot := range []int{50, 1000} { // it fits beside the first number
		c := vt.New(t, adaptive.New(), 1000)
		c.Run(vt.Keys("hot", hot, 3))
		require.True(t, c.Set("huge", 900))
		c.Run("")
		assert.Equal(t, "huge", c.Run(vt.Keys("new", 100, 1)), "%d hot entries", hot)
	}
}

func TestAHugeValueThatIsReadStays(t *testing.T) {
	c := vt.New(t, adaptive.New(), 1000)
	c.Run(vt.Keys("old", 1100, 1))
	require.True(t, c.Set("huge", 900))
	c.Run("huge" + vt.Keys("new", 50, 1))
	assert.Equal(t, 1, c.Holds("huge"))
}

func TestAColdHugeValueSoonLeavesAByteCache(t *testing.T) {
	const hot, shards = 3000, 4
	c, err := bytecache.New(bytecache.Config{MaxBytes: 4 << 20, Shards: shards})
	require.NoError(t, err)
	defer func() { require.NoError(t, c.Close()) }()
	lap := func() {
		for i := range hot {
			if _, ok := c.GetString(nil, strconv.Itoa(i)); !ok {
				require.NoError(t, c.SetString(strconv.Itoa(i), make([]byte, 1000)))
			}
		}
	}
	lap()
	lap()
	require.NoError(t, c.SetString("huge", make([]byte, c.MaxEntry()-4)))
	for i := range 50 * shards {
		require.NoError(t, c.SetString("new"+strconv.Itoa(i), make([]byte, 1000)))
	}
	assert.False(t, c.Has([]byte("huge")))
}

// The traces have no sizes, so each key is given one at random, from 1/32 to 32 KiB.
func TestMissesWithSizes(t *testing.T) {
	skipUnderRace(t)
	const doublings, meanSize = 10, 4700
	replay := func(factory policy.Factory, cell tracetest.Cell) (objects, bytes float64) {
		c, err := winnow.New(winnow.Config[uint64, int64]{
			MaxWeight: meanSize * int64(cell.Capacity), Weigher: func(_ uint64, size int64) int64 { return size },
			Shards: 1, Policy: factory, Hash: func(key uint64) uint64 { return key },
		})
		require.NoError(t, err)
		for _, key := range cell.Keys {
			if _, ok := c.Get(key); !ok {
				size := 32 * math.Exp2(doublings*float64(key*0x9e3779b97f4a7c15>>40)/(1<<24))
				c.Set(key, int64(size))
				objects, bytes = objects+1, bytes+size
			}
		}
		return objects, bytes
	}
	var objects, bytes, blindObjects, blindBytes, n float64
	for _, cell := range tracetest.Cells(t) {
		if len(cell.Keys) > 200_000 {
			continue
		}
		baseObjects, baseBytes := replay(lru.New(), cell)
		o, b := replay(adaptive.New(), cell)
		objects, bytes, n = objects+math.Log(o/baseObjects), bytes+math.Log(b/baseBytes), n+1
		o, b = replay(blindToWeights(t), cell)
		blindObjects, blindBytes = blindObjects+math.Log(o/baseObjects), blindBytes+math.Log(b/baseBytes)
	}
	t.Logf("%v replays: %.3f of LRU's misses and %.3f of its missed bytes; blind to weights, %.3f and %.3f",
		n, math.Exp(objects/n), math.Exp(bytes/n), math.Exp(blindObjects/n), math.Exp(blindBytes/n))
	assert.Less(t, math.Exp((objects-blindObjects)/n), 0.95)
	assert.Less(t, math.Exp((bytes-blindBytes)/n), 1.03)
}

type weightless struct{ policy.Table }

func (weightless) Weight(policy.Slot) int64 { return 1 }

func blindToWeights(t *testing.T) policy.Spec {
	spec, err := adaptive.New().Describe()
	require.NoError(t, err)
	newPolicy := spec.New
	spec.New = func(t policy.Table) policy.Policy { return newPolicy(weightless{t}) }
	return spec
}
