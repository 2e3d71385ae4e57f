// Package loadtest measures caches under concurrent load, and chooses a winnow
// cache's policy and shard count from what it measures.
//
// [Workload.Draw] and [Replay] prepare requests ahead of time, and [Run] plays
// them against caches that take turns.
package loadtest
