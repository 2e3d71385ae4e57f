package metrics_test

import (
	"fmt"
	"log"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/metrics"
)

func Example() {
	cache, err := winnow.New(winnow.Config[string, int]{Capacity: 1000, Stats: true})
	if err != nil {
		log.Fatal(err)
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.NewCollector("users", cache))

	cache.Set("alice", 1)
	cache.Get("alice")
	families, err := registry.Gather()
	if err != nil {
		log.Fatal(err)
	}
	for _, f := range families {
		if f.GetName() == "winnow_hits_total" {
			m := f.GetMetric()[0]
			fmt.Println(m.GetLabel()[0].GetValue(), m.GetCounter().GetValue())
		}
	}
	// Output: users 1
}
