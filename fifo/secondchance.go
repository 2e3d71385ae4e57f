package fifo

import (
	"github.com/winnowcache/winnow/clock"
	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/policy"
)

// NewSecondChance returns FIFO in which a hit sets a bit, and an oldest entry whose
// bit is set is cleared and queued again. That is CLOCK seen from its hand, so
// the two share their code and their misses.
func NewSecondChance() policy.Factory {
	spec, err := clock.New().Describe()
	spec.Name = "second-chance"
	return option.Factory(spec, err)
}
