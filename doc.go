// Package winnow is a concurrent in-process cache.
//
// A hit takes no lock, small keys and values are stored without allocating, the
// size limit is exact, and the eviction policy is a choice: see [Config].
//
// A write that reports success is readable when it returns. Calls on one key
// are linearizable, eviction aside.
package winnow
