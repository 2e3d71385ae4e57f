package core

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/arena"
)

// span returns where a field starts and ends, given the names that lead to it.
func span[T any](t *testing.T, path ...string) (start, end uintptr) {
	t.Helper()
	of := reflect.TypeFor[T]()
	for _, name := range path {
		field, ok := of.FieldByName(name)
		require.True(t, ok, name)
		start, of = start+field.Offset, field.Type
	}
	return start, start + of.Size()
}

func TestAnInsertionStoresToOneLineOfItsShard(t *testing.T) {
	_, end := span[shard](t, "evictor", "busy")
	assert.LessOrEqual(t, end, uintptr(cacheLine))
	for _, readWithoutTheLock := range [][]string{{"guards"}, {"nextDue"}, {"at"}, {"evictor", "policyAt"}} {
		start, _ := span[shard](t, readWithoutTheLock...)
		assert.GreaterOrEqual(t, start, uintptr(cacheLine), readWithoutTheLock)
	}
}

func TestShardsAndViewsStartOnACacheLine(t *testing.T) {
	if reflect.TypeFor[uintptr]().Size() < 8 {
		t.Skip("the padding is for 64-bit platforms")
	}
	hasher := arena.NewHasher[int](nil)
	var c Cache
	require.NoError(t, c.Start(Config{Slabs: arena.NewSlabs[int, int](&hasher, 0), Limit: 1, Shards: 9}))
	for _, s := range c.shards() {
		assert.Zero(t, s.at%cacheLine)
		assert.Zero(t, reflect.ValueOf(s.view).Pointer()%cacheLine)
	}
}

func TestTheBudgetSharesNoLineWithWhatAHitReads(t *testing.T) {
	_, lastRead := span[Cache](t, "extended")
	start, _ := span[Cache](t, "budget")
	assert.GreaterOrEqual(t, start-lastRead, uintptr(cacheLine))
	_, counters := span[budget](t, "weighted")
	borrow, _ := span[budget](t, "borrow")
	assert.GreaterOrEqual(t, borrow-counters, uintptr(cacheLine))
}
