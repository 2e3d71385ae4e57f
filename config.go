package winnow

import (
	"fmt"
	"math/bits"
	"runtime"
	"time"

	"github.com/winnowcache/winnow/adaptive"
	"github.com/winnowcache/winnow/policy"
)

// Config describes a cache. It needs Capacity, or MaxWeight with Weigher. Every
// other field is optional, and costs no time or memory when left zero.
//
// Only OnRemove and OnError may call the cache; the other functions must not.
type Config[K comparable, V any] struct {
	// Capacity is the most entries that the cache holds.
	Capacity int
	// MaxWeight is the most that the entries' weights add up to.
	MaxWeight int64
	// Weigher returns an entry's weight, in any unit. Entries of weight 0 are
	// not limited in number.
	Weigher func(K, V) int64

	// Shards is the number of lock stripes, from 1 to 65,536. Zero chooses from
	// GOMAXPROCS and the limit.
	Shards int
	// Policy decides what to evict. Nil is adaptive.New().
	Policy policy.Factory
	// Hash must give equal keys equal hashes. It makes placement the same in
	// every run. Nil is seeded for each cache, so crafted keys cannot pile up.
	Hash func(K) uint64

	// TTL is how long an entry lives after its last write.
	TTL time.Duration
	// TTLFunc computes the TTL of each write, in place of TTL. Zero is never.
	TTLFunc func(K, V) time.Duration
	// ExpireAt expires entries by the calendar, if that comes before their TTL.
	ExpireAt Schedule
	// Jitter postpones each deadline of a write by a random time below it, so
	// that entries written together do not expire together.
	Jitter time.Duration
	// IdleTTL is how long an entry lives after its last read or write.
	IdleTTL time.Duration
	// Now is the cache's clock; nil is the system's. Steps backward are ignored.
	Now func() time.Time

	// RefreshAfter is the age at which GetOrLoad reloads an entry in the
	// background, while it goes on serving the old value.
	RefreshAfter time.Duration
	// MaxRefreshes limits background reloads at one time. Zero is 16.
	MaxRefreshes int
	// NotFoundTTL is how long a loader's ErrNotFound is remembered.
	NotFoundTTL time.Duration
	// NotFoundCapacity is the most keys remembered so. They do not count toward
	// the cache's limit. Zero is 10,000.
	NotFoundCapacity int

	// KeyCodec and ValueCodec encode entries in snapshots. Nil is DefaultCodec.
	KeyCodec   Codec[K]
	ValueCodec Codec[V]

	// OnRemove is told once of each stored value that leaves. It runs outside
	// every lock, on the goroutine whose call removed the value or on the one
	// that frees expired entries, so calls may overlap and come out of order.
	OnRemove func(Removal[K, V])
	// OnError is told of failed refreshes, and of panics in background work as a
	// *PanicError. Without it, such panics are logged with log/slog.
	OnError func(error)
	// Stats turns on the counters of Cache.Stats and Cache.ShardStats.
	Stats bool
}

const (
	maxShards = 1 << 16

	defaultMaxRefreshes     = 16
	defaultNotFoundCapacity = 10_000
)

func configError(field, problem string) error {
	return fmt.Errorf("winnow: Config.%s %s", field, problem)
}

func (c *Config[K, V]) validate() error {
	for _, f := range [...]struct {
		name  string
		value int64
	}{
		{"Capacity", int64(c.Capacity)},
		{"MaxWeight", c.MaxWeight},
		{"Shards", int64(c.Shards)},
		{"TTL", int64(c.TTL)},
		{"Jitter", int64(c.Jitter)},
		{"IdleTTL", int64(c.IdleTTL)},
		{"RefreshAfter", int64(c.RefreshAfter)},
		{"MaxRefreshes", int64(c.MaxRefreshes)},
		{"NotFoundTTL", int64(c.NotFoundTTL)},
		{"NotFoundCapacity", int64(c.NotFoundCapacity)},
	} {
		if f.value < 0 {
			return configError(f.name, "is negative")
		}
	}
	switch {
	case c.Capacity > 0 && c.MaxWeight > 0:
		return configError("Capacity", "and Config.MaxWeight are both set; choose one")
	case c.MaxWeight > 0 && c.Weigher == nil:
		return configError("MaxWeight", "needs Config.Weigher")
	case c.MaxWeight == 0 && c.Weigher != nil:
		return configError("Weigher", "needs Config.MaxWeight")
	case c.Capacity == 0 && c.MaxWeight == 0:
		return configError("Capacity", "or Config.MaxWeight must be at least 1")
	case c.Shards > maxShards:
		return configError("Shards", fmt.Sprintf("is %d; the most is %d", c.Shards, maxShards))
	case c.TTL > 0 && c.TTLFunc != nil:
		return configError("TTL", "and Config.TTLFunc are both set; choose one")
	case c.TTL > 0 && c.RefreshAfter >= c.TTL:
		return configError("RefreshAfter", "must be less than Config.TTL")
	}
	if s, ok := c.ExpireAt.(invalidSchedule); ok {
		return configError("ExpireAt", string(s))
	}
	return nil
}

func (c *Config[K, V]) spec() (policy.Spec, error) {
	factory := c.Policy
	if factory == nil {
		factory = adaptive.New()
	}
	spec, err := factory.Describe()
	if err == nil {
		spec, err = spec.Describe()
	}
	if err != nil {
		return spec, fmt.Errorf("winnow: Config.Policy: %w", err)
	}
	if spec.Hits != policy.HitCount {
		spec.MaxCount = 0
	}
	return spec, nil
}

const (
	// minShardEntries keeps a shard large enough for its policy to tell good
	// entries from bad as well as one policy over the whole cache would.
	minShardEntries = 1 << 10
	// maxShardEntries bounds work that is in proportion to a shard, such as
	// growing its index, up to maxDefaultShards.
	maxShardEntries  = 1 << 14
	maxDefaultShards = 1 << 10
	// shardsPerProc makes it unlikely that two cores want the same lock.
	shardsPerProc = 32
	// guessedWeight stands in for the mean weight, which is not known yet. Too
	// high a guess costs write throughput; too low a one costs hits.
	guessedWeight = 256
)

func (c *Config[K, V]) shardCount() int {
	if c.Shards > 0 {
		return c.Shards
	}
	entries := max(int64(c.Capacity), c.MaxWeight/guessedWeight)
	wanted := max(shardsPerProc*int64(runtime.GOMAXPROCS(0)), int64(c.Capacity)/maxShardEntries)
	n := max(1, min(wanted, entries/minShardEntries, maxDefaultShards))
	return 1 << (bits.Len64(uint64(n)) - 1)
}
