package redistest

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// MasterSet is the name under which a Sentinel knows its primary.
const MasterSet = "cache"

// StartReplica runs a replica of a server, and waits until it has caught up.
func StartReplica(tb testing.TB, primary *Server) *Server {
	tb.Helper()
	primary.Do("CONFIG", "SET", "repl-diskless-sync-delay", "0")
	replica := Start(tb, "--replicaof", host, primary.port, "--repl-diskless-sync-delay", "0")
	replica.awaitReplicating()
	return replica
}

func (s *Server) awaitReplicating() {
	s.tb.Helper()
	Await(s.tb, s.Addr+" to catch up", func() bool { return s.Info("master_link_status") == "up" })
}

// HandOver has a primary trade roles with its only replica, as in a planned failover.
func (s *Server) HandOver() {
	s.tb.Helper()
	s.Do("FAILOVER")
	s.awaitReplicating()
}

// StartSentinel runs a Sentinel that needs no other's vote, and waits until it knows
// a replica of the primary. It never finds a server down by itself within a test, so
// only SENTINEL FAILOVER moves the primary.
func StartSentinel(tb testing.TB, primary *Server) *Server {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "sentinel.conf")
	config := fmt.Sprintf("sentinel monitor %[1]s %s %s 1\nsentinel down-after-milliseconds %[1]s 600000\n", MasterSet, host, primary.port)
	primary.check(os.WriteFile(path, []byte(config), 0o600))
	s := start(tb, "+monitor", []string{path, "--sentinel"}, nil)
	Await(tb, "Sentinel to reach a replica", func() bool {
		replicas, _ := s.Do("SENTINEL", "REPLICAS", MasterSet).ToArray()
		if len(replicas) == 0 {
			return false
		}
		fields, _ := replicas[0].AsStrMap()
		return fields["flags"] == "slave" && fields["master-link-status"] == "ok"
	})
	return s
}

// Promote has a Sentinel fail over to the only replica, and waits until it says so.
func (s *Server) Promote(replica *Server) {
	s.tb.Helper()
	replica.disconnect() // Sentinel kills its clients.
	s.Do("SENTINEL", "FAILOVER", MasterSet)
	Await(s.tb, "the promotion", func() bool {
		addr, _ := s.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", MasterSet).AsStrSlice()
		return slices.Contains(addr, replica.port)
	})
}
