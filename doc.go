// Package winnow is a concurrent in-process cache.
//
// Make a cache with [New]. Its [Config] needs a size limit, and can add expiry,
// statistics and a choice of eviction policy. Then call [Cache.Set] and [Cache.Get],
// or [Cache.GetOrLoad] to have the cache fetch the values that it lacks.
//
// A hit takes no lock, small keys and values are stored without allocating, and the
// size limit is exact.
//
// Any number of goroutines may use a cache at once. Each call on a key takes effect
// at one instant, so a write that reports success can be read as soon as it returns,
// unless the entry has been evicted or has expired.
package winnow
