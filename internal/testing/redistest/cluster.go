package redistest

import (
	"strconv"
	"strings"
	"testing"
)

const slots = 16384

// Cluster is a Redis Cluster. It needs Redis 7 or later.
type Cluster struct {
	Nodes []*Server // the primaries, with equal ranges of slots in order

	tb testing.TB
}

// StartCluster runs a cluster of primaries, and waits until it serves every slot.
func StartCluster(tb testing.TB, primaries int) *Cluster {
	tb.Helper()
	c := &Cluster{tb: tb}
	for i := range primaries {
		node := c.join(i + 1)
		node.Do("CLUSTER", "ADDSLOTSRANGE", strconv.Itoa(i*slots/primaries), strconv.Itoa((i+1)*slots/primaries-1))
		c.Nodes = append(c.Nodes, node)
	}
	c.AwaitHealthy()
	return c
}

// join starts a node and introduces it to the primaries.
func (c *Cluster) join(epoch int) *Server {
	bus := FreePort(c.tb)
	node := Start(c.tb, "--cluster-enabled", "yes", "--cluster-port", bus, "--repl-diskless-sync-delay", "0")
	node.Do("CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(epoch))
	for _, other := range c.Nodes {
		other.Do("CLUSTER", "MEET", host, node.port, bus)
	}
	return node
}

// AwaitHealthy waits until every primary knows the owner of every slot and serves.
func (c *Cluster) AwaitHealthy() {
	c.tb.Helper()
	for _, node := range c.Nodes {
		node.awaitHealthy()
	}
}

func (s *Server) awaitHealthy() {
	s.tb.Helper()
	Await(s.tb, s.Addr+" to find its cluster healthy", func() bool {
		return strings.Contains(s.Text("CLUSTER", "INFO"), "cluster_state:ok")
	})
}

// AddReplica starts a replica of a primary, and waits until it has caught up.
func (c *Cluster) AddReplica(primary *Server) *Server {
	c.tb.Helper()
	replica := c.join(0)
	replica.awaitHealthy()
	id := replica.ID()
	for _, node := range c.Nodes {
		Await(c.tb, "the primaries to know the replica", func() bool {
			return strings.Contains(node.Text("CLUSTER", "NODES"), id)
		})
	}
	replica.Do("CLUSTER", "REPLICATE", primary.ID())
	Await(c.tb, "the replica to catch up", func() bool {
		return strings.Contains(replica.Text("INFO", "replication"), "master_link_status:up")
	})
	return replica
}

// ID returns the node's name in its cluster.
func (s *Server) ID() string { return s.Text("CLUSTER", "MYID") }

// Owner returns the primary that was given the key's slot at the start.
func (c *Cluster) Owner(key string) *Server {
	slot := int(c.Nodes[0].Int("CLUSTER", "KEYSLOT", key))
	i := 0
	for slot >= (i+1)*slots/len(c.Nodes) {
		i++
	}
	return c.Nodes[i]
}

// Migrate moves a key to another node, and leaves its slot half moved, so that
// clients are sent on with ASK. finish hands the slot over.
func (c *Cluster) Migrate(key string, from, to *Server) (finish func()) {
	c.tb.Helper()
	slot := strconv.FormatInt(from.Int("CLUSTER", "KEYSLOT", key), 10)
	to.Do("CLUSTER", "SETSLOT", slot, "IMPORTING", from.ID())
	from.Do("CLUSTER", "SETSLOT", slot, "MIGRATING", to.ID())
	from.Do("MIGRATE", host, to.port, key, "0", strconv.FormatInt(Patience.Milliseconds(), 10))
	return func() {
		for _, node := range append([]*Server{to, from}, c.Nodes...) {
			node.Do("CLUSTER", "SETSLOT", slot, "NODE", to.ID())
		}
	}
}
