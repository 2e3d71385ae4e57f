package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/policy/registry"
	"github.com/winnowcache/winnow/sim"
)

// liveSlack is how far a replay of a recorded cache may be from that cache's own miss ratio.
const liveSlack = 0.02

// withRecorded adds a recorded cache's policy to a list, so that its replay can be checked.
func withRecorded(policies []policy.Factory, info sim.Info) []policy.Factory {
	factory, err := registry.Lookup(info.Policy)
	if err != nil || slices.Contains(simPolicies, info.Policy) {
		return policies
	}
	return append(policies, factory)
}

// isRecorded reports whether a cache is the one that a recording was made of.
func isRecorded(info sim.Info, policy string, limit int64, weighted bool) bool {
	return policy == info.Policy && weighted == (info.MaxWeight > 0) && limit == cmp.Or(info.MaxWeight, info.Capacity)
}

// disagreement is a warning if a replay of the recorded cache is too far from it.
func disagreement(info sim.Info, missRatio float64) string {
	if math.Abs(missRatio-info.LiveMissRatio) <= liveSlack {
		return ""
	}
	return fmt.Sprintf("the live cache missed %s of its reads, but its replay misses %s, so the other results may be as far off; "+
		"a short recording, shards, pins and options of the policy can each cause that", asPercent(info.LiveMissRatio), asPercent(missRatio))
}

func (v simView) isLive(r sim.Result) bool {
	return r.TTL == 0 && isRecorded(v.trace.Info(), r.Policy, r.Capacity, v.inBytes)
}

func (v simView) liveSummary() (s string) {
	info := v.trace.Info()
	if info.Policy == "" {
		return ""
	}
	if s = " with " + info.Policy; info.TTL > 0 {
		s += " and a TTL of " + formatTTL(info.TTL)
	}
	s += "; the live cache missed " + asPercent(info.LiveMissRatio)
	if i := slices.IndexFunc(v.results, v.isLive); i >= 0 {
		s += ", and its replay misses " + asPercent(v.results[i].MissRatio())
	}
	return s
}

// besideLive adds the live miss ratio to the remark on the result that stands for it.
func (v simView) besideLive(remark string, r sim.Result) string {
	if !v.isLive(r) {
		return remark
	}
	if remark != "" {
		remark += "; "
	}
	return remark + "live: " + asPercent(v.trace.Info().LiveMissRatio)
}

func (v simView) warnings() []string {
	if i := slices.IndexFunc(v.results, v.isLive); i >= 0 {
		if warning := disagreement(v.trace.Info(), v.results[i].MissRatio()); warning != "" {
			return []string{warning}
		}
	}
	return nil
}

// disagreement goes by the trial of the recorded cache that is nearest to it, since
// the number of shards is not recorded. Only a whole replay can be compared.
func (v tuneView) disagreement() string {
	info, o, nearest := v.trace.info, v.options, math.Inf(1)
	for _, t := range v.Trials {
		if miss := 1 - t.HitRatio; isRecorded(info, t.Policy, int64(o.Capacity)+o.MaxWeight, o.MaxWeight > 0) &&
			math.Abs(miss-info.LiveMissRatio) < math.Abs(nearest-info.LiveMissRatio) {
			nearest = miss
		}
	}
	if math.IsInf(nearest, 1) || v.Replayed < v.trace.reads {
		return ""
	}
	return disagreement(info, nearest)
}
