package tiered

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/redis/rueidis"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
)

// Config describes a cache. It needs Redis.InitAddress, and Capacity or MaxWeight
// with Weigher. Every other field is optional.
type Config[V any] struct {
	// Redis says how to reach a single server or a cluster. The cache makes its own
	// client from it. New refuses the options that would weaken invalidation, such
	// as reads from replicas, and those that the cache derives from Timeout.
	Redis rueidis.ClientOption
	// Prefix goes before each key in Redis.
	Prefix string
	// Codec encodes the values in Redis. Nil is winnow.DefaultCodec.
	Codec winnow.Codec[V]
	// Plain stores the codec's bytes without the header that names the codec, so
	// that other programs can read and write the values. Nothing then stops a
	// value from being decoded by the wrong codec.
	Plain bool
	// TTL is how long Redis keeps a value that is loaded or Set. Zero is for ever.
	TTL time.Duration

	// Capacity, MaxWeight, Weigher, Shards and Policy describe the local level, as
	// in winnow.Config.
	Capacity  int
	MaxWeight int64
	Weigher   func(string, V) int64
	Shards    int
	Policy    policy.Factory
	// LocalTTL is the longest that a local copy is served before Redis is asked
	// again. It limits the harm of a change that Redis does not announce. Zero is
	// one minute.
	LocalTTL time.Duration

	// Timeout is the longest wait for an answer from Redis, connecting included.
	// Running into it empties the local level. Zero is one second.
	Timeout time.Duration
	// LeaseTTL is how long a load may take and still be stored. Zero is one minute.
	LeaseTTL time.Duration

	// OnError is told of each ErrRedis and ErrDecode, also of those that a loading
	// call hides by using its loader. Calls may overlap, and hold up the request
	// that met the error. Of the cache's methods it may call only Stats.
	OnError func(error)
	// CountHits turns on Stats.LocalHits, which slows a hit a little. The other
	// counters are always on.
	CountHits bool
}

const (
	defaultTimeout  = time.Second
	defaultLocalTTL = time.Minute
	defaultLeaseTTL = time.Minute

	// minTimeout catches a number given without its unit.
	minTimeout = time.Millisecond
	// maxRedirects ends a loop between cluster nodes that disagree about a slot.
	maxRedirects = 16
)

func (c *Config[V]) validate() error {
	const (
		negative = "is negative"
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
		{c.LocalTTL < 0, "LocalTTL", negative},
		{c.LeaseTTL < 0, "LeaseTTL", negative},
		{c.Timeout != 0 && c.Timeout < minTimeout, "Timeout", "is less than " + minTimeout.String()},
		{r.ClusterOption.ShardsRefreshInterval < 0, "Redis.ClusterOption.ShardsRefreshInterval", negative},
		{r.Dialer.Timeout != 0, "Redis.Dialer.Timeout", derived},
		{r.Dialer.KeepAlive != 0, "Redis.Dialer.KeepAlive", derived},
		{r.ConnWriteTimeout != 0, "Redis.ConnWriteTimeout", derived},
		{r.DialFn != nil, "Redis.DialFn", "is not supported: use DialCtxFn"},
		{r.DisableTCPNoDelay, "Redis.DisableTCPNoDelay", "is not supported"},
		{r.OnInvalidations != nil, "Redis.OnInvalidations", owned},
		{r.ClientTrackingOptions != nil, "Redis.ClientTrackingOptions", owned},
		{r.DisableCache, "Redis.DisableCache", owned},
		{r.AlwaysRESP2, "Redis.AlwaysRESP2", owned},
		{r.DisableAutoPipelining, "Redis.DisableAutoPipelining", owned},
		{r.PipelineMultiplex != 0, "Redis.PipelineMultiplex", owned},
		{r.BlockingPipeline != 0, "Redis.BlockingPipeline", owned},
		{r.ConnLifetime != 0, "Redis.ConnLifetime", owned},
		{r.Sentinel.MasterSet != "", "Redis.Sentinel", topology},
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
	return nil
}

func (c *Config[V]) setDefaults() {
	c.Timeout = cmp.Or(c.Timeout, defaultTimeout)
	c.LocalTTL = cmp.Or(c.LocalTTL, defaultLocalTTL)
	c.LeaseTTL = cmp.Or(c.LeaseTTL, defaultLeaseTTL)
	if c.Codec == nil {
		c.Codec = winnow.DefaultCodec[V]()
	}
}

// clientOption returns options under which every read is tracked on a connection
// whose loss is noticed. rueidis calls invalidate with nil for a flush, and when
// any connection ends.
func (c *Config[V]) clientOption(invalidate func([]rueidis.RedisMessage)) rueidis.ClientOption {
	o := c.Redis
	o.InitAddress = slices.Clone(o.InitAddress) // ShuffleInit writes to it.
	o.OnInvalidations = invalidate

	// OPTOUT tracks every key that the connection reads, in scripts too. BCAST would
	// send each process every write under the prefix. NOLOOP would hide a write of
	// this cache's that lands after its caller has given up on it.
	o.ClientTrackingOptions = []string{"OPTOUT"}

	// One connection to each node, and no pool for long pipelines: a pool closes its
	// connections at will, and each such loss would empty the local level.
	o.PipelineMultiplex, o.BlockingPipeline = -1, -1

	// rueidis pings after a whole KeepAlive with no reply, and closes the connection
	// ConnWriteTimeout later: at most two Timeouts after the last reply.
	o.Dialer.Timeout, o.Dialer.KeepAlive, o.ConnWriteTimeout = c.Timeout, c.Timeout/2, c.Timeout

	o.DisableRetry = true // The loader is the retry.
	o.ClusterOption.MaxMovedRedirections = cmp.Or(o.ClusterOption.MaxMovedRedirections, maxRedirects)
	return o
}

func (c *Config[V]) localConfig() winnow.Config[string, entry[V]] {
	local := winnow.Config[string, entry[V]]{
		Capacity:  c.Capacity,
		MaxWeight: c.MaxWeight,
		Shards:    c.Shards,
		Policy:    c.Policy,
		TTLFunc: func(_ string, e entry[V]) time.Duration {
			if e.miss != nil {
				return refuse
			}
			return 0
		},
	}
	if weigh := c.Weigher; weigh != nil {
		local.Weigher = func(key string, e entry[V]) int64 {
			if e.miss != nil {
				return 0
			}
			return weigh(key, e.value)
		}
	}
	return local
}
