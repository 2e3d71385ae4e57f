package loadtest_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/loadtest"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/sieve"
)

func ExampleRun() {
	const capacity, goroutines = 4096, 4
	mixed, err := loadtest.LookupWorkload("mixed")
	if err != nil {
		log.Fatal(err)
	}
	traffic, err := mixed.Draw(capacity, goroutines)
	if err != nil {
		log.Fatal(err)
	}
	results, err := loadtest.Run(context.Background(), traffic, loadtest.Uint64Value,
		loadtest.Options{Rounds: 3, Round: 5 * time.Millisecond, Latency: true},
		loadtest.Winnow("sieve", winnow.Config[uint64, uint64]{Capacity: capacity, Policy: sieve.New()}),
		loadtest.Winnow("lru", winnow.Config[uint64, uint64]{Capacity: capacity, Policy: lru.New()}))
	if err != nil {
		log.Fatal(err)
	}
	for _, r := range results {
		// r.Throughput and r.Get.P99 depend on the machine.
		fmt.Printf("%s: %d rounds, %.0f%% hits\n", r.Name, len(r.Rounds), 100*r.HitRatio)
	}
	// Output:
	// sieve: 3 rounds, 100% hits
	// lru: 3 rounds, 100% hits
}

func ExampleTune() {
	var trace []uint64 // a loop that is a little larger than the cache
	for i := range uint64(10_000) {
		trace = append(trace, i%110)
	}
	tuning, err := loadtest.Tune(context.Background(), loadtest.TuneOptions{
		Capacity: 100,
		Trace:    trace,
		Policies: []policy.Factory{lru.New(), lru.NewMRU()},
		Shards:   []int{1},
		Budget:   50 * time.Millisecond,
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(tuning.Best.Policy, tuning.Best.Shards)
	// Output: mru 1
}

func ExampleAdvise() {
	cache, err := winnow.New(winnow.Config[int, int]{Capacity: 10_000, Shards: 8, Stats: true})
	if err != nil {
		log.Fatal(err)
	}
	earlier := cache.ShardStats()
	for i := range 20_000 { // the service's busiest minute
		cache.Set(i, i)
	}
	advice, err := loadtest.Advise(earlier, cache.ShardStats())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(advice.Shards, advice.Reason)
	// Output: 8 0.0% of the writes that took a shard's lock had to wait: more shards would gain little.
}
