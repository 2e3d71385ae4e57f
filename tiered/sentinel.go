package tiered

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"

	"github.com/redis/rueidis"
)

// sentinels is the addresses to ask for the primary, the most promising first.
//
// The cache asks them itself. The Sentinel client of the oldest rueidis that it
// supports never makes up for a missed announcement, and retries with no pause
// while the Sentinels or the primary are down.
type sentinels struct {
	mu    sync.Mutex
	addrs []string // replaced, never changed
}

func (s *sentinels) list() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.addrs
}

func (s *sentinels) replace(addrs []string) {
	var distinct []string
	for _, addr := range addrs {
		if !slices.Contains(distinct, addr) {
			distinct = append(distinct, addr)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.addrs = distinct
}

// findPrimary connects a lane to the first server that a Sentinel names and that
// agrees that it is a primary. It records the address in s, and returns a client of
// that server and one of that Sentinel.
func (l *link) findPrimary(s *session, lane lane) (primary, sentinel rueidis.Client, err error) {
	for _, addr := range l.sentinels.list() {
		if err = l.ctx.Err(); err != nil {
			break
		}
		if sentinel, err = newClient(sentinelOption(l.laneOption(s, lane), addr)); err != nil {
			continue
		}
		var named string
		var others []string
		if named, others, err = l.askSentinel(sentinel); err == nil {
			if primary, err = l.connectPrimary(s, lane, named); err == nil {
				s.primary = named
				l.sentinels.replace(slices.Concat([]string{addr}, l.option.InitAddress, others))
				return primary, sentinel, nil
			}
		}
		sentinel.Close()
	}
	return nil, nil, err
}

// sentinelOption swaps the settings for Redis for those for Sentinel.
func sentinelOption(o rueidis.ClientOption, addr string) rueidis.ClientOption {
	s := o.Sentinel
	o.Username, o.Password, o.ClientName, o.SelectDB = s.Username, s.Password, s.ClientName, 0
	o.Dialer, o.TLSConfig = s.Dialer, s.TLSConfig
	return only(o, addr)
}

// only makes options lead to one server.
func only(o rueidis.ClientOption, addr string) rueidis.ClientOption {
	o.InitAddress, o.ForceSingleClient, o.Sentinel = []string{addr}, true, rueidis.SentinelOption{}
	return o
}

// askSentinel returns the addresses of the primary and of the other Sentinels.
func (l *link) askSentinel(sentinel rueidis.Client) (primary string, others []string, err error) {
	set := l.option.Sentinel.MasterSet
	r := l.ask(sentinel, newRequest("",
		command{name: "SENTINEL", args: []string{"SENTINELS", set}, keyless: true},
		command{name: "SENTINEL", args: []string{"GET-MASTER-ADDR-BY-NAME", set}, keyless: true}))
	if r.cause != nil {
		return "", nil, r.cause
	}
	peers, _ := r.messages[0].ToArray()
	for _, peer := range peers {
		if fields, err := peer.AsStrMap(); err == nil {
			others = append(others, net.JoinHostPort(fields["ip"], fields["port"]))
		}
	}
	addr, _ := r.messages[1].AsStrSlice()
	if len(addr) != 2 {
		return "", nil, fmt.Errorf("no address for the primary of %q", set)
	}
	return net.JoinHostPort(addr[0], addr[1]), others, nil
}

// connectPrimary refuses a replica, which a Sentinel that is behind may name.
func (l *link) connectPrimary(s *session, lane lane, addr string) (rueidis.Client, error) {
	client, err := newClient(only(l.laneOption(s, lane), addr))
	if err != nil {
		return nil, err
	}
	r := l.ask(client, newRequest("", command{name: "ROLE", keyless: true}))
	if err = r.cause; err == nil {
		if role, _ := r.messages[0].AsStrSlice(); len(role) > 0 && role[0] == "master" {
			return client, nil
		}
		err = fmt.Errorf("%s, which Sentinel names, is not a primary", addr)
	}
	client.Close()
	return nil, err
}

// followSentinel retires each session that is not with the primary. While no
// primary can be found, the session stays as it is.
func (l *link) followSentinel() {
	for {
		scout := newSession()
		primary, sentinel, err := l.findPrimary(scout, watching)
		if err == nil {
			if s := l.session.Load(); s != nil && s.primary != scout.primary {
				l.retire(s)
			}
			primary.Close()
			err = l.awaitMove(sentinel, scout.primary)
			sentinel.Close()
		}
		scout.close()
		if err != nil && !sleep(l.ctx, roleInterval) {
			return
		}
	}
}

// awaitMove returns nil once a Sentinel, or the session, has a primary other than
// the given one. It asks as well as listens, since an announcement can be missed.
func (l *link) awaitMove(sentinel rueidis.Client, primary string) error {
	listening, stop := context.WithCancel(l.ctx)
	defer stop()
	deaf := make(chan error, 1)
	l.spawn(func() {
		subscribe := sentinel.B().Subscribe().Channel("+switch-master").Build()
		deaf <- sentinel.Receive(listening, subscribe, func(m rueidis.PubSubMessage) {
			if strings.HasPrefix(m.Message, l.option.Sentinel.MasterSet+" ") {
				stop()
			}
		})
	})
	for sleep(listening, roleInterval) {
		select {
		case err := <-deaf:
			if _, refused := rueidis.IsRedisErr(err); !refused { // Asking alone will do then.
				return err
			}
		default:
		}
		named, others, err := l.askSentinel(sentinel)
		if s := l.session.Load(); err != nil || named != primary || s != nil && s.primary != primary {
			return err
		}
		l.sentinels.replace(slices.Concat(l.sentinels.list()[:1], l.option.InitAddress, others))
	}
	return l.ctx.Err()
}
