// Package expvars reports caches to the standard library's expvar. It does not
// link Prometheus. docs/metrics.md lists the figures.
package expvars

import (
	"expvar"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/metrics/internal/series"
	"github.com/winnowcache/winnow/tiered/tierstats"
)

// Source is a winnow.Cache or a bytecache.Cache. Its counters stay zero unless its
// Config.Stats is set. If it also has Limit() int64, that is reported too.
type Source interface{ Stats() winnow.Stats }

// New returns a variable for [expvar.Publish] or [expvar.Map.Set]. Its value is a
// JSON object of the cache's statistics, which it reads each time it is shown.
// It panics if cache is nil.
func New(cache Source) expvar.Var { return newVar(cache, series.Of(cache)) }

// NewTiered is New for a cache of package tiered.
func NewTiered[S ~tierstats.Stats](cache tierstats.Source[S]) expvar.Var {
	return newVar(cache, series.Tiered[S]())
}

func newVar[S any](cache interface{ Stats() S }, all []series.Series[S]) expvar.Var {
	if cache == nil {
		panic("expvars: the cache is nil")
	}
	return expvar.Func(func() any {
		stats := cache.Stats()
		object := make(map[string]any, len(all))
		byCause := map[string]float64{} // Only the removals have causes.
		for _, s := range all {
			if s.Cause == "" {
				object[s.Name] = s.Value(stats)
			} else {
				object[s.Name], byCause[s.Cause] = byCause, s.Value(stats)
			}
		}
		return object
	})
}
