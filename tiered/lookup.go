package tiered

import (
	"context"
	"fmt"
	"time"
)

// lookup is one read of keys from Redis.
//
// Redis tracks a key that was read until it is next written, even if it does not
// exist, and that costs it memory. So a lookup first learns without being tracked
// what each key holds and how large that is, and then makes a tracked read of only
// what it will keep. It uses no script, since Redis counts those as writes.
type lookup[V any] struct {
	cache *Cache[V]
	// sent is before Redis measures any TTL, so local deadlines are the earlier.
	sent    instant
	entries map[string]entry[V]

	// The steps, in order. Each may add to those after it.
	survey, hashes, keep, large step
}

// step is requests that are sent together, each with what to do with its reply.
type step struct {
	keys     []string
	requests []request
	then     []func(reply)
}

func (s *step) add(key string, r request, then func(reply)) {
	s.keys, s.requests, s.then = append(s.keys, key), append(s.requests, r), append(s.then, then)
}

// read is the local level's loader.
func (c *Cache[V]) read(ctx context.Context, keys []string) (map[string]entry[V], error) {
	l := lookup[V]{cache: c, sent: c.now(), entries: make(map[string]entry[V], len(keys))}
	for _, key := range keys {
		l.begin(key)
	}
	l.run(ctx, untracked, &l.survey)
	l.run(ctx, untracked, &l.hashes)
	l.run(ctx, c.link.keeping, &l.keep)
	l.run(ctx, untracked, &l.large)
	for key, e := range l.entries {
		if e.miss == nil {
			c.stats.redisHits.Add(1)
		} else {
			c.stats.misses.Add(1)
		}
		if c.config.OutageTTL > 0 && (e.miss == nil || e.miss.kind != unanswered) {
			c.outage.Delete(key) // Another outage must not bring back an older value.
		}
	}
	return l.entries, ctx.Err()
}

func (l *lookup[V]) run(ctx context.Context, lane lane, s *step) {
	for i, r := range l.cache.explain(ctx, l.cache.link.send(ctx, lane, s.requests)) {
		if r.err == nil {
			s.then[i](r)
		} else { // for all who share the read, or they would each wait again
			l.entries[s.keys[i]] = entry[V]{until: never, miss: &miss{kind: unanswered, err: r.err}}
		}
	}
}

func (l *lookup[V]) miss(key string, m miss) { l.entries[key] = entry[V]{until: l.sent, miss: &m} }

func (l *lookup[V]) foreign(key, kind string) {
	l.miss(key, miss{kind: occupied, err: l.cache.decodeFailed(key, fmt.Errorf("it is a Redis %s", kind))})
}

func (l *lookup[V]) begin(key string) {
	c := l.cache
	// This is asked first: a read sent before the delete is repeated may see the value.
	deleting := c.deletes.has(key)
	commands := []command{{name: "TYPE"}, {name: "STRLEN", optional: true}}
	if c.unsized.Load() {
		commands = commands[:1]
	}
	l.survey.add(key, newRequest(c.config.Prefix+key, commands...), func(r reply) {
		var size int64
		if len(r.messages) > 1 {
			if size = r.number(1); says(r.messages[1].Error(), "NOPERM") {
				c.unsized.Store(true)
			}
		}
		switch kind := r.text(0); {
		case deleting:
			l.miss(key, miss{kind: occupied})
		case kind == "none":
			l.miss(key, miss{})
		case kind == "string":
			l.readString(key, size)
		case kind == "hash":
			l.readHash(key, &l.hashes)
		default:
			l.foreign(key, kind)
		}
	})
}

func (l *lookup[V]) readString(key string, size int64) {
	c := l.cache
	if err := c.checkSize(key, size); err != nil {
		l.miss(key, miss{kind: occupied, err: err})
		return
	}
	get := newRequest(c.config.Prefix+key, command{name: "GET"}, command{name: "PTTL"})
	decode := func(r reply) { l.decode(key, r) }
	if get.bytes += int(size); !get.large() {
		l.keep.add(key, get, decode)
		return
	}
	// Any read makes Redis track the key. The value comes after it by another
	// connection, where it holds up no invalidation.
	l.keep.add(key, newRequest(get.key, command{name: "PTTL"}), func(reply) { l.large.add(key, get, decode) })
}

func (l *lookup[V]) decode(key string, r reply) {
	c := l.cache
	data, err := r.messages[0].AsBytes()
	if err != nil { // It has been deleted since the survey.
		l.miss(key, miss{})
	} else if err := c.checkSize(key, int64(len(data))); err != nil {
		l.miss(key, miss{kind: occupied, err: err})
	} else if value, err := c.format.decode(data); err != nil {
		l.miss(key, miss{err: c.decodeFailed(key, err), digest: digest(data)})
	} else {
		l.entries[key] = entry[V]{value: value, until: l.until(r.number(1))}
	}
}

// readHash reads a hash in the given step, and a not-found again in order to keep it.
func (l *lookup[V]) readHash(key string, in *step) {
	in.add(key, hashRequest(l.cache.config.Prefix+key), func(r reply) {
		switch foreign, absent, millis := parseHash(r); {
		case foreign:
			l.foreign(key, "hash")
		case !absent || l.cache.config.NotFoundTTL == 0:
			l.miss(key, miss{})
		case in != &l.keep:
			l.readHash(key, &l.keep)
		default:
			l.entries[key] = entry[V]{until: l.until(millis), miss: &miss{kind: notFound}}
		}
	})
}

// until returns the deadline of a copy, given the reply to PTTL: -1 if the key has
// no TTL, and -2 if it is gone.
func (l *lookup[V]) until(millis int64) instant {
	life := l.cache.config.LocalTTL
	if millis != -1 && millis <= life.Milliseconds() {
		life = time.Duration(max(millis, 0)) * time.Millisecond
	}
	return l.sent.add(life)
}
