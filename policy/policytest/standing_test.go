package policytest

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/policy/registry"
)

func builtIn(t *testing.T, name string) policy.Spec {
	factory, err := registry.Lookup(name)
	require.NoError(t, err)
	spec, err := factory.Describe()
	require.NoError(t, err)
	return spec
}

// Run excuses a policy that is no Keeper. A built-in one may be none only if its order and
// its hit counts are all that it knows.
func TestEveryBuiltInPolicyKeepsStanding(t *testing.T) {
	for _, name := range append(registry.Names(), "lru-k:k=3", "2q:history=0.5", "mq:lifetime=1h") {
		assert.NoError(t, check{name, compareStanding}.run(builtIn(t, name)), name)
	}
}

// plain hides that a policy is a Keeper.
type plain struct {
	policy.Policy
	policy.Recorder
}

type forgetful struct{ plain }

func (forgetful) Standing(policy.Slot) uint64      { return 0 }
func (forgetful) Inherit(policy.Policy)            {}
func (p forgetful) Adopt(e policy.Entry, _ uint64) { p.Insert(e) }

type meddler struct {
	forgetful
	table policy.Table
}

func (meddler) Inherit(earlier policy.Policy) { earlier.(meddler).table.Capacity() }

func TestOnlyAKeeperMustKeepStanding(t *testing.T) {
	run := func(wrap func(plain, policy.Table) policy.Policy) error {
		spec := builtIn(t, "slru")
		inner := spec.New
		spec.New = func(t policy.Table) policy.Policy {
			p := inner(t)
			return wrap(plain{p, p.(policy.Recorder)}, t)
		}
		return check{"Standing", checkStanding}.run(spec)
	}
	assert.NoError(t, run(func(p plain, _ policy.Table) policy.Policy { return p }))
	assert.ErrorContains(t, run(func(p plain, _ policy.Table) policy.Policy { return forgetful{p} }), "after a compaction")
	assert.ErrorContains(t, run(func(p plain, t policy.Table) policy.Policy { return meddler{forgetful{p}, t} }), "of an earlier policy")
}
