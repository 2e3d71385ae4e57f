package arc_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow/arc"
	vt "github.com/winnowcache/winnow/internal/testing/victimtest"
)

func TestARCKeepsTheHotSetThroughAScan(t *testing.T) {
	hot := vt.Keys("hot", 10, 1)
	c := vt.New(t, arc.New(), 20)
	c.Run(hot + hot + vt.Keys("scan", 100, 1))
	assert.Equal(t, 10, c.Holds(hot))
}

func TestAReturningKeyMovesTheTarget(t *testing.T) {
	c := vt.New(t, arc.New(), 4)
	assert.Equal(t, "c", c.Run("a b a b c d e"), "the target is 0, so the recent list pays")
	assert.Equal(t, "d", c.Run("c"), "the target is 1, and the list still has 2")
	assert.Equal(t, "a", c.Run("d"), "the target is 2, so the frequent list pays")
	assert.Equal(t, "e", c.Run("a"), "the target is 1 again, and a tie goes against the recent list")
}

func TestAPreloadIsNotAnAccess(t *testing.T) {
	assert.Equal(t, "b", vt.New(t, arc.New(), 2).Run("a ~b a b c"))
	assert.Equal(t, "a", vt.New(t, arc.New(), 2).Run("a ~b a b b c"))
}
