package winnow_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/fifo"
	"github.com/winnowcache/winnow/internal/tracetest"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/sieve"
)

func TestExactPoliciesMatchTheReference(t *testing.T) {
	cells := tracetest.Cells(t)
	for _, factory := range []policy.Factory{fifo.New(), lru.New(), sieve.New()} {
		for _, cell := range cells {
			c, err := winnow.New(winnow.Config[uint64, uint64]{Capacity: cell.Capacity, Shards: 1, Policy: factory})
			require.NoError(t, err)
			assert.Equal(t, cell.Misses[c.Policy()], tracetest.Replay(c, cell.Keys),
				"%s on %s at %d", c.Policy(), cell.Trace, cell.Capacity)
		}
	}
}
