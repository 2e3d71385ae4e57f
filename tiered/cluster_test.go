//go:build go1.25

package tiered_test

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/internal/testing/redistest"
	"github.com/winnowcache/winnow/tiered"
)

// The steps share one cluster, since it takes two seconds to form.
func TestCluster(t *testing.T) {
	t.Parallel()
	cluster := redistest.StartCluster(t, 3)
	keys, want := numbered(60)
	on := map[*redistest.Server][]string{}
	for _, key := range keys {
		owner := cluster.Owner("p:" + key)
		on[owner] = append(on[owner], key)
	}
	require.Len(t, on, 3)
	first, second, third := cluster.Nodes[0], cluster.Nodes[1], cluster.Nodes[2]
	c := open(t, first)

	t.Log("bulk calls span the nodes")
	values, err := open(t, second).GetOrLoadAll(t.Context(), keys, echo)
	require.NoError(t, err)
	require.Equal(t, want, values)
	values, err = c.GetAll(t.Context(), keys)
	require.NoError(t, err)
	require.Equal(t, want, values)

	t.Log("every node invalidates, and guards against slow loads")
	for node, keys := range on {
		key := keys[0]
		awaitLocal(t, c, key, key)
		node.Do("DEL", "p:"+key)
		awaitAbsent(t, c, key)
		finish := slowLoad(t, c, key, "stale")
		node.Do("DEL", "p:"+key)
		finish()
		require.Equal(t, key, load(t, c, key, key))
	}

	t.Log("batch writes, large values, not-founds and shared loads span the nodes")
	spanNodes(t, first)

	t.Log("a hung node leaves the others usable")
	var h hook
	quick := open(t, first, impatient, h.install)
	awaitLocal(t, quick, on[third][0], on[third][0])
	third.Pause()
	awaitEmpty(t, quick)
	requireDegraded(t, quick, &h, on[third][1])
	awaitFailFast(t, quick, on[third][1])
	awaitLocal(t, quick, on[first][0], on[first][0])
	await(t, "the values of the other nodes", func() bool {
		values, err := quick.GetAll(t.Context(), keys)
		require.ErrorIs(t, err, tiered.ErrRedis)
		return len(values) == len(keys)-len(on[third])
	})
	third.Resume()
	requireRecovers(t, quick, third, on[third][1])

	migrate(t, cluster, c, on[first][1], first, second)
	failOver(t, cluster, c, on[second][1], second)

	t.Log("a flush of one node empties the local level")
	awaitLocal(t, c, on[first][0], on[first][0])
	third.Do("FLUSHALL")
	awaitEmpty(t, c)
}

func spanNodes(t *testing.T, node *redistest.Server) {
	c := open(t, node, sharing, remembering, func(c *config) { c.Prefix = "q:" })
	keys, want := numbered(20)
	want["0"] = strings.Repeat("x", 1<<20)
	require.NoError(t, c.SetAll(t.Context(), want))
	values, err := c.GetAll(t.Context(), keys)
	require.NoError(t, err)
	require.Equal(t, want, values)
	require.NoError(t, c.DeleteAll(t.Context(), keys))
	for range 2 {
		values, err = c.GetOrLoadAll(t.Context(), keys, func(context.Context, []string) (map[string]string, error) { return nil, nil })
		require.NoError(t, err)
		require.Empty(t, values)
	}
	require.EqualValues(t, 1, c.Stats().Loads)
}

func migrate(t *testing.T, cluster *redistest.Cluster, c *cache, key string, from, to *redistest.Server) {
	t.Log("a copy is tracked by whichever node has its key")
	awaitLocal(t, c, key, key)
	finish := cluster.Migrate("p:"+key, from, to)
	other := open(t, from)
	require.NoError(t, other.Set(t.Context(), key, "asked"))
	awaitLocal(t, c, key, "asked")
	require.NoError(t, other.Delete(t.Context(), key))
	awaitAbsent(t, c, key)
	require.Equal(t, "loaded", load(t, c, key, "loaded"))
	awaitLocal(t, c, key, "loaded")
	finish()
	to.Do("SET", "p:"+key, "moved")
	awaitLocal(t, c, key, "moved")

	t.Log("a lease moves with its key")
	require.NoError(t, c.Delete(t.Context(), key))
	loaded := slowLoad(t, c, key, "carried")
	cluster.Migrate("p:"+key, to, from)()
	loaded()
	require.Equal(t, "carried", from.Text("GET", "p:"+key))
	require.Zero(t, c.Stats().RedisErrors)
}

func failOver(t *testing.T, cluster *redistest.Cluster, c *cache, key string, primary *redistest.Server) {
	t.Log("a replica takes over from a dead primary")
	replica := cluster.AddReplica(primary)
	awaitLocal(t, c, key, key)
	primary.Kill()
	awaitEmpty(t, c)
	replica.Do("CLUSTER", "FAILOVER", "TAKEOVER")
	cluster.Nodes[slices.Index(cluster.Nodes, primary)] = replica
	await(t, "the replica's promotion", func() bool {
		return strings.Contains(replica.Text("INFO", "replication"), "role:master")
	})
	cluster.AwaitHealthy()
	requireRecovers(t, c, replica, key)
}
