package tiered

import (
	"context"
	"time"

	"github.com/redis/rueidis"
)

const (
	// roleInterval is how often the server is asked whether it is still a primary. A
	// process that only reads has no other way to learn that it is not. Sentinel is
	// asked for the primary as often.
	roleInterval = time.Second
	// The search for a primary pauses for a tenth of the time that it has lasted,
	// within these bounds, since a cache may have been pointed at a replica on purpose.
	minSearchGap = 50 * time.Millisecond
	maxSearchGap = 30 * time.Second
)

// followPrimary leaves a server that has become a replica, once its name leads to
// a primary again. Until then the replica serves reads. A cluster needs none of
// this, since its replicas redirect.
func (l *link) followPrimary() {
	ticker := time.NewTicker(roleInterval)
	defer ticker.Stop()
	for {
		demoted := false
		select {
		case <-l.ctx.Done():
			return
		case <-l.readOnly:
			demoted = true
		case <-ticker.C:
		}
		s := l.session.Load()
		if s == nil || s.mode == rueidis.ClientModeCluster {
			continue
		}
		for lane := untracked; lane <= l.keeping && !demoted; lane++ {
			demoted = isReplica(l.send(l.ctx, lane, hello)[0])
		}
		if demoted {
			l.leave(s)
		}
	}
}

// leave returns once s has been retired or the link closed.
func (l *link) leave(s *session) {
	for since := time.Now(); l.session.Load() == s; {
		if s.moved() || l.leadsToPrimary() {
			l.retire(s)
		}
		if !sleep(l.ctx, min(max(time.Since(since)/10, minSearchGap), maxSearchGap)) {
			return
		}
	}
	select {
	case <-l.readOnly: // It was about s.
	default:
	}
}

// leadsToPrimary asks a new connection.
func (l *link) leadsToPrimary() bool {
	scout := newSession()
	defer scout.close()
	client, err := l.connectFirst(scout, searching)
	if err != nil {
		return false
	}
	defer client.Close()
	r := l.ask(client, hello[0])
	return r.cause == nil && !isReplica(r)
}

// ask sends a request on a client that is not one of the session's lanes.
func (l *link) ask(client rueidis.Client, r request) reply {
	ctx, cancel := context.WithTimeout(l.ctx, l.timeout)
	defer cancel()
	return pipeline(ctx, client, []request{r})[0]
}

// hello tells the role and, unlike ROLE and INFO, needs no permission.
var hello = []request{newRequest("", command{name: "HELLO", keyless: true, optional: true})}

func isReplica(r reply) bool {
	if r.cause != nil {
		return false
	}
	fields, _ := r.messages[0].AsMap()
	role := fields["role"]
	name, _ := role.ToString()
	return name == "replica"
}
