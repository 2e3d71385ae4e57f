// Package tierstats holds the statistics of package tiered, so that a program can
// report them without linking a Redis client.
package tierstats

// Source is a cache of package tiered. S is tiered.Stats, which the compiler infers.
type Source[S ~Stats] interface{ Stats() S }

// Stats has the fields of tiered.Stats. The counters only rise.
type Stats = struct {
	// Entries is the number of local copies. One whose time is up is never served,
	// but may count until it is asked for, invalidated or evicted.
	Entries int

	// LocalHits counts the keys served locally, remembered not-founds included. It
	// needs Config.CountHits.
	LocalHits uint64
	// RedisHits and Misses count the keys asked of Redis, once for all the callers
	// that share a read. A read that fails is a miss, and so is a not-found.
	RedisHits, Misses uint64

	// Loads counts calls of a loader. LoadErrors counts those that failed, other
	// than by finding nothing.
	Loads, LoadErrors uint64
	// Superseded counts loaded keys whose lease was gone: a client had written or
	// deleted the key, another load was stored first, or Config.LeaseTTL had passed.
	Superseded uint64

	// Invalidations counts the keys that Redis announced as changed since this cache
	// read their values.
	Invalidations uint64
	// Clears counts the times that the local level was emptied by a flush, a lost
	// connection, a timeout or a change of primary.
	Clears uint64

	// RedisErrors, DecodeErrors and TooLarge count what Config.OnError is told of.
	RedisErrors, DecodeErrors, TooLarge uint64

	// Waits counts the keys whose load waited for another process's, under
	// Config.ShareLoads.
	Waits uint64
	// OutageHits counts the keys served from what Config.OutageTTL keeps.
	OutageHits uint64

	// PendingDeletes is the number of keys whose failed Delete waits to be repeated.
	PendingDeletes int
	// DroppedDeletes counts the failed deletes that will not be repeated.
	DroppedDeletes uint64
}
