package sampledlru

import (
	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/policy"
)

// NewVolatileTTL returns Redis's volatile-ttl: of the entries sampled among those
// that have a TTL, the one with the nearest deadline goes. It takes Samples and Seed.
func NewVolatileTTL(options ...Option) policy.Factory {
	c := defaults
	err := option.Apply("volatile-ttl", &c, options, "Samples", "Seed")
	return option.Factory(policy.Spec{
		Name: "volatile-ttl", Scope: policy.ScopeExpiring,
		New: func(t policy.Table) policy.Policy {
			p := newSampler(c, func(s policy.Slot) int64 {
				at, _ := t.Deadline(s)
				return int64(at)
			})
			return &p
		},
	}, err)
}
