package tiered

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"time"

	"github.com/redis/rueidis"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/format/exact"
	"github.com/winnowcache/winnow/policy"
)

// Config describes a cache. It needs Redis.InitAddress, and Capacity or MaxWeight
// with Weigher. Every other field is optional.
type Config[V any] struct {
	// Redis says how to reach a single server, a cluster or Sentinel. An address
	// may be a redis:// or rediss:// URL. The cache makes its own clients from it.
	// New refuses the options that would weaken invalidation, such as reads from
	// replicas, and those that the cache derives from Timeout.
	Redis rueidis.ClientOption
	// NoTracking is for servers and proxies without client tracking. The cache is
	// then not told of other clients' writes, and serves its copies until LocalTTL.
	NoTracking bool
	// Prefix goes before each key in Redis.
	Prefix string
	// Codec encodes the values in Redis. Nil is winnow.DefaultCodec.
	Codec winnow.Codec[V]
	// Plain stores the codec's bytes without the header that names the codec, so
	// that other programs can read and write the values. Nothing then stops a
	// value from being decoded by the wrong codec.
	Plain bool
	// TTL is how long Redis keeps a value that is loaded or Set. Zero is for ever,
	// which fills for good a server that evicts only keys with a TTL.
	TTL time.Duration
	// Jitter postpones each value's expiry by a random time below it, so that values
	// written together do not expire together.
	Jitter time.Duration
	// NotFoundTTL is how long a loader's winnow.ErrNotFound is remembered, in Redis
	// and so for every process that sets this field.
	NotFoundTTL time.Duration
	// MaxValueBytes is the most that an encoded value may take in Redis. A larger one
	// is neither written nor read. Zero is 512 MiB, the default limit of Redis.
	MaxValueBytes int

	// Capacity, MaxWeight, Weigher, Shards and Policy describe the local level, as
	// in winnow.Config.
	Capacity  int
	MaxWeight int64
	Weigher   func(string, V) int64
	Shards    int
	Policy    policy.Factory
	// LocalTTL is the longest that a local copy is served before Redis is asked
	// again. It limits the harm of a change that Redis does not announce. Zero is
	// one minute, or one second with NoTracking.
	LocalTTL time.Duration
	// ClockResolution lets a local hit use a time that was read up to this long ago,
	// as in winnow.Config. A copy is served after its deadline only while a timer is
	// overdue by more than this, as after a suspension. Zero is exact.
	ClockResolution time.Duration
	// OutageTTL is how long to keep a value that was loaded because Redis could not
	// be read. Only calls that cannot read Redis get it, and no other process can
	// invalidate it. Zero keeps none.
	OutageTTL time.Duration

	// Timeout is the longest wait for an answer from Redis, connecting included.
	// Zero is one second.
	Timeout time.Duration
	// LeaseTTL is how long a load may take and still be stored. Zero is one minute.
	LeaseTTL time.Duration
	// ShareLoads makes a load wait for one that another process with this setting is
	// running, in place of calling its own loader.
	ShareLoads bool
	// TakeoverAfter is how soon, with ShareLoads, others take over the loads of this
	// process if it dies. A load may take longer than this. Zero is three seconds.
	TakeoverAfter time.Duration
	// MaxPendingDeletes is the most keys whose failed Delete waits to be repeated.
	// Zero is 10,000, and a negative number repeats none.
	MaxPendingDeletes int

	// OnError is told of each ErrRedis, ErrDecode and winnow.ErrTooLarge, also of
	// those that a loading call hides by using its loader, and of New's warning
	// about TTL. Calls may overlap, and hold up the request that met the error. Of
	// the cache's methods it may call only Stats.
	OnError func(error)
	// CountHits turns on Stats.LocalHits, which slows a hit a little. The other
	// counters are always on.
	CountHits bool
}

const (
	defaultTimeout           = time.Second
	defaultLocalTTL          = time.Minute
	defaultUntrackedTTL      = time.Second
	defaultLeaseTTL          = time.Minute
	defaultTakeoverAfter     = 3 * time.Second
	defaultMaxValueBytes     = 512 << 20
	defaultMaxPendingDeletes = 10_000

	// minTimeout catches a number given without its unit.
	minTimeout = time.Millisecond
	// maxNotFound is the most not-founds that fit a local level limited by weight.
	maxNotFound = 10_000
)

func (c *Config[V]) validate() error {
	const (
		negative = "is negative"
		tooShort = "is less than 1ms"
		tracking = "needs Config.NoTracking, which is the way to do without client tracking"
		derived  = "must be zero: it is derived from Config.Timeout"
		owned    = "must be zero: invalidation depends on how the cache sets it"
		topology = "is not supported: the cache reads from one server or the primaries of a cluster"
	)
	r := &c.Redis
	for _, check := range [...]struct {
		bad            bool
		field, problem string
	}{
		{len(r.InitAddress) == 0, "Redis.InitAddress", "is empty"},
		{slices.Contains(r.InitAddress, ""), "Redis.InitAddress", "holds an empty address"},
		{c.TTL < 0, "TTL", negative},
		{c.Jitter < 0, "Jitter", negative},
		{c.NotFoundTTL < 0, "NotFoundTTL", negative},
		{c.MaxValueBytes < 0, "MaxValueBytes", negative},
		{c.ClockResolution < 0, "ClockResolution", negative},
		{c.OutageTTL < 0, "OutageTTL", negative},
		{c.LocalTTL < 0, "LocalTTL", negative},
		{c.LeaseTTL < 0, "LeaseTTL", negative},
		{c.Timeout != 0 && c.Timeout < minTimeout, "Timeout", tooShort},
		{c.TakeoverAfter != 0 && c.TakeoverAfter < minTimeout, "TakeoverAfter", tooShort},
		{c.TakeoverAfter != 0 && !c.ShareLoads, "TakeoverAfter", "needs Config.ShareLoads"},
		{r.ClusterOption.ShardsRefreshInterval < 0, "Redis.ClusterOption.ShardsRefreshInterval", negative},
		{r.Dialer.Timeout != 0, "Redis.Dialer.Timeout", derived},
		{r.Dialer.KeepAlive != 0, "Redis.Dialer.KeepAlive", derived},
		{r.ConnWriteTimeout != 0, "Redis.ConnWriteTimeout", derived},
		{r.DialFn != nil, "Redis.DialFn", "is not supported: use DialCtxFn"},
		{r.DisableTCPNoDelay, "Redis.DisableTCPNoDelay", "is not supported"},
		{r.OnInvalidations != nil, "Redis.OnInvalidations", owned},
		{r.ClientTrackingOptions != nil, "Redis.ClientTrackingOptions", owned},
		{r.DisableCache && !c.NoTracking, "Redis.DisableCache", tracking},
		{r.AlwaysRESP2 && !c.NoTracking, "Redis.AlwaysRESP2", tracking},
		{r.DisableAutoPipelining, "Redis.DisableAutoPipelining", owned},
		{r.PipelineMultiplex != 0, "Redis.PipelineMultiplex", owned},
		{r.BlockingPipeline != 0, "Redis.BlockingPipeline", owned},
		{r.ConnLifetime != 0, "Redis.ConnLifetime", owned},
		{r.Standalone.EnableRedirect || len(r.Standalone.ReplicaAddress) > 0, "Redis.Standalone", topology},
		{r.ReplicaOnly, "Redis.ReplicaOnly", topology},
		{r.SendToReplicas != nil, "Redis.SendToReplicas", topology},
		{r.ReplicaSelector != nil, "Redis.ReplicaSelector", topology}, //nolint:staticcheck // Deprecated, but still obeyed.
		{r.ReadNodeSelector != nil, "Redis.ReadNodeSelector", topology},
	} {
		if check.bad {
			return fmt.Errorf("tiered: Config.%s %s", check.field, check.problem)
		}
	}
	// Only the default codec can tell without a value, and it does so by the type.
	if c.Codec == nil || reflect.TypeOf(c.Codec) == reflect.TypeOf(winnow.DefaultCodec[V]()) {
		t := reflect.TypeFor[V]()
		if _, err := exact.For(t); err != nil {
			return fmt.Errorf("tiered: Config.Codec is needed, since the default cannot store %v: %w", t, err)
		}
	}
	return nil
}

func (c *Config[V]) setDefaults() {
	c.Timeout = cmp.Or(c.Timeout, defaultTimeout)
	if c.NoTracking {
		c.LocalTTL = cmp.Or(c.LocalTTL, defaultUntrackedTTL)
	}
	c.LocalTTL = cmp.Or(c.LocalTTL, defaultLocalTTL)
	c.LeaseTTL = cmp.Or(c.LeaseTTL, defaultLeaseTTL)
	if c.ShareLoads {
		c.TakeoverAfter = cmp.Or(c.TakeoverAfter, defaultTakeoverAfter)
	}
	c.MaxValueBytes = cmp.Or(c.MaxValueBytes, defaultMaxValueBytes)
	c.MaxPendingDeletes = cmp.Or(c.MaxPendingDeletes, defaultMaxPendingDeletes)
	if c.Codec == nil {
		c.Codec = winnow.DefaultCodec[V]()
	}
}

// jittered returns a value's TTL in Redis.
func (c *Config[V]) jittered(ttl time.Duration) time.Duration {
	if ttl == 0 || c.Jitter == 0 {
		return ttl
	}
	return ttl + min(rand.N(c.Jitter), winnow.Forever-ttl)
}

// weigh returns the weight of a value, or else of a not-found.
func (c *Config[V]) weigh(key string, value V, found bool) int64 {
	if !found {
		return (c.MaxWeight-1)/maxNotFound + 1
	}
	return c.Weigher(key, value)
}

func (c *Config[V]) localConfig() winnow.Config[string, entry[V]] {
	local := winnow.Config[string, entry[V]]{
		Capacity:  c.Capacity,
		MaxWeight: c.MaxWeight,
		Shards:    c.Shards,
		Policy:    c.Policy,
		TTLFunc: func(_ string, e entry[V]) time.Duration {
			if !e.kept() {
				return refuse
			}
			return 0
		},
	}
	if c.Weigher != nil {
		local.Weigher = func(key string, e entry[V]) int64 { return c.weigh(key, e.value, e.miss == nil) }
	}
	return local
}

// loadsConfig describes a cache that shares loads, and keeps their outcomes for keep.
func (c *Config[V]) loadsConfig(shards int, keep time.Duration) winnow.Config[string, outcome[V]] {
	loads := winnow.Config[string, outcome[V]]{
		Capacity: 1,
		Shards:   shards,
		TTLFunc: func(_ string, o outcome[V]) time.Duration {
			return cmp.Or(min(keep, o.ttl), refuse)
		},
	}
	if keep > 0 {
		loads.Capacity, loads.MaxWeight = c.Capacity, c.MaxWeight
		if c.Weigher != nil {
			loads.Weigher = func(key string, o outcome[V]) int64 { return c.weigh(key, o.value, o.err == nil) }
		}
	}
	return loads
}
