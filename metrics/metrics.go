// Package metrics reports caches to Prometheus. Package expvars, below it, reports
// them to expvar without linking Prometheus. docs/metrics.md lists the series.
package metrics

import (
	"errors"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/metrics/internal/series"
)

// Source is a cache, typed or of bytes. Its counters stay zero unless its
// Config.Stats is set. If it also has Limit() int64, that is reported too.
type Source interface{ Stats() winnow.Stats }

// NewCollector returns a collector of the cache's statistics, which it reads once
// a scrape. Each series has the label cache="name", so one registry takes many
// caches. Registration fails if the name is empty, is not UTF-8 or is taken.
//
// The collector keeps the cache from being freed until it is unregistered.
func NewCollector(name string, cache Source) prometheus.Collector {
	switch {
	case name == "":
		return invalid{errors.New("metrics: the cache's name is empty")}
	case cache == nil:
		return invalid{errors.New("metrics: the cache is nil")}
	}
	c := &collector{cache: cache}
	for _, s := range series.Of(cache) {
		labels, kind := prometheus.Labels{"cache": name}, prometheus.GaugeValue
		if s.Cause != "" {
			labels["cause"] = s.Cause
		}
		if strings.HasSuffix(s.Name, "_total") {
			kind = prometheus.CounterValue
		}
		c.metrics = append(c.metrics, metric{prometheus.NewDesc("winnow_"+s.Name, s.Help, nil, labels), kind, s.Value})
	}
	return c
}

type collector struct {
	cache   Source
	metrics []metric
}

type metric struct {
	desc  *prometheus.Desc
	kind  prometheus.ValueType
	value func(winnow.Stats) float64
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	for _, m := range c.metrics {
		out <- m.desc
	}
}

// Collect takes every figure from one Stats value, so that they reconcile.
func (c *collector) Collect(out chan<- prometheus.Metric) {
	stats := c.cache.Stats()
	for _, m := range c.metrics {
		out <- prometheus.MustNewConstMetric(m.desc, m.kind, m.value(stats))
	}
}

// invalid carries NewCollector's complaint to the registry.
type invalid struct{ err error }

func (i invalid) Describe(out chan<- *prometheus.Desc) { out <- prometheus.NewInvalidDesc(i.err) }

func (i invalid) Collect(out chan<- prometheus.Metric) {
	out <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(i.err), i.err)
}
