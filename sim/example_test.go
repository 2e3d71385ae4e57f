package sim_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/fifo"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/sim"
)

// Belady's anomaly: a larger FIFO cache can miss more.
func ExampleRun() {
	trace, err := sim.NewTrace(strings.NewReader("1\n2\n3\n4\n1\n2\n5\n1\n2\n3\n4\n5\n"), "anomaly", sim.ReadOptions{})
	if err != nil {
		log.Fatal(err)
	}
	results, err := sim.Run(context.Background(), trace, sim.Options{
		Policies:   []policy.Factory{fifo.New()},
		Belady:     true,
		Capacities: []sim.Capacity{{Entries: 3}, {Entries: 4}},
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, r := range results {
		fmt.Println(r.Policy, "at", r.Capacity, "misses", r.Misses)
	}
	// Output:
	// fifo at 3 misses 9
	// belady at 3 misses 7
	// fifo at 4 misses 10
	// belady at 4 misses 6
}

func ExampleRecord() {
	cache, err := winnow.New(winnow.Config[string, int]{Capacity: 100})
	if err != nil {
		log.Fatal(err)
	}
	var file bytes.Buffer
	recorder, err := sim.Record(cache, &file, sim.RecordOptions{})
	if err != nil {
		log.Fatal(err)
	}
	cache.Get("secret")
	cache.Get("secret")
	if err := recorder.Close(); err != nil {
		log.Fatal(err)
	}
	fmt.Println(recorder.Recorded(), "recorded; key in the file:", strings.Contains(file.String(), "secret"))
	// Output: 2 recorded; key in the file: false
}

func ExampleEstimator() {
	cache, err := winnow.New(winnow.Config[int, int]{Capacity: 100, Policy: lru.New()})
	if err != nil {
		log.Fatal(err)
	}
	estimator, err := sim.NewEstimator(cache, sim.EstimatorOptions{})
	if err != nil {
		log.Fatal(err)
	}
	for i := range 1500 { // A loop over more keys than the cache holds.
		if _, ok := cache.Get(i % 150); !ok {
			cache.Set(i%150, i)
		}
	}
	for _, p := range estimator.Curve().Points {
		fmt.Printf("%d entries: %.0f%% hits\n", p.Limit, 100*p.HitRatio)
	}
	_ = estimator.Close()
	// Output:
	// 25 entries: 0% hits
	// 50 entries: 0% hits
	// 100 entries: 0% hits
	// 200 entries: 90% hits
	// 400 entries: 90% hits
}
