// Package metrics reports caches to Prometheus. Package expvars, below it, reports
// them to expvar without linking Prometheus. docs/metrics.md lists the series.
package metrics

import (
	"errors"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/metrics/internal/series"
	"github.com/winnowcache/winnow/tiered/tierstats"
)

// Source is a winnow.Cache or a bytecache.Cache. Its counters stay zero unless its
// Config.Stats is set. If it also has Limit() int64, that is reported too.
type Source interface{ Stats() winnow.Stats }

// NewCollector returns a collector of the cache's statistics, which it reads once
// a scrape. Each series has the label cache="name", so one registry takes many
// caches. Registration fails if the name is empty, is not UTF-8 or is taken.
//
// The collector keeps the cache from being freed until it is unregistered.
func NewCollector(name string, cache Source) prometheus.Collector {
	return newCollector(name, cache, series.Of(cache))
}

// NewTieredCollector is NewCollector for a cache of package tiered. Its series
// begin with winnow_tiered_.
func NewTieredCollector[S ~tierstats.Stats](name string, cache tierstats.Source[S]) prometheus.Collector {
	return newCollector(name, cache, series.Tiered[S]())
}

func newCollector[S any](name string, cache interface{ Stats() S }, all []series.Series[S]) prometheus.Collector {
	switch {
	case name == "":
		return invalid{errors.New("metrics: the cache's name is empty")}
	case cache == nil:
		return invalid{errors.New("metrics: the cache is nil")}
	}
	c := &collector[S]{cache: cache}
	for _, s := range all {
		labels, kind := prometheus.Labels{"cache": name}, prometheus.GaugeValue
		if s.Cause != "" {
			labels["cause"] = s.Cause
		}
		if strings.HasSuffix(s.Name, "_total") {
			kind = prometheus.CounterValue
		}
		c.metrics = append(c.metrics, metric[S]{prometheus.NewDesc("winnow_"+s.Name, s.Help, nil, labels), kind, s.Value})
	}
	return c
}

type collector[S any] struct {
	cache   interface{ Stats() S }
	metrics []metric[S]
}

type metric[S any] struct {
	desc  *prometheus.Desc
	kind  prometheus.ValueType
	value func(S) float64
}

func (c *collector[S]) Describe(out chan<- *prometheus.Desc) {
	for _, m := range c.metrics {
		out <- m.desc
	}
}

// Collect takes every figure from one Stats value, so that they reconcile.
func (c *collector[S]) Collect(out chan<- prometheus.Metric) {
	stats := c.cache.Stats()
	for _, m := range c.metrics {
		out <- prometheus.MustNewConstMetric(m.desc, m.kind, m.value(stats))
	}
}

// invalid carries NewCollector's complaint to the registry.
type invalid struct{ err error }

// desc is invalid for its empty name. Old clients panic when they print a NewInvalidDesc.
func (i invalid) desc() *prometheus.Desc { return prometheus.NewDesc("", i.err.Error(), nil, nil) }

func (i invalid) Describe(out chan<- *prometheus.Desc) { out <- i.desc() }

func (i invalid) Collect(out chan<- prometheus.Metric) {
	out <- prometheus.NewInvalidMetric(i.desc(), i.err)
}
