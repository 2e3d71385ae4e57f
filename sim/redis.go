package sim

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"time"
)

// monitor reads what Redis's MONITOR prints:
//
//	time [database client] "command" "argument" ...
type monitor struct {
	stamp, database []byte
	// args begins with the command. They stay escaped, as Redis escapes each byte in one way only.
	args    [][]byte
	command []byte // in lower case

	clock   traceClock
	writes  *lastWrites
	pending []keyedRequest // what the present line stands for
	// The first database, and whether there have been others.
	firstDatabase string
	several       bool
	skipped       repeated
	skippedNames  map[string]bool
}

type keyedRequest struct {
	Request
	text []byte
}

var redisOps = newOpWords(redisCommands, map[Op]string{
	Expire: "pexpire expireat pexpireat persist",
	Delete: "rename",
	Clear:  "flushall flushdb",
})

func looksLikeMonitor(sample []line) bool { return mostLines(sample, new(monitor).parse) }

func (m *monitor) parse(text []byte) bool {
	// Over a plain connection, each line is a status reply.
	stamp, text, _ := bytes.Cut(bytes.TrimPrefix(text, []byte("+")), []byte(" ["))
	client, _, found := bytes.Cut(text, []byte(`] "`))
	m.stamp = stamp
	m.database, _, _ = bytes.Cut(client, []byte(" "))
	if _, ok := parseSpan(stamp, time.Second); !ok || !found || !isUint(m.database) {
		return false
	}
	m.args = m.args[:0]
	for text = text[len(client)+len("] "):]; len(text) > 0; {
		end := closingQuote(text)
		if text[0] != '"' || end < 0 {
			return false
		}
		m.args, text = append(m.args, text[1:end]), bytes.TrimLeft(text[end+1:], " ")
	}
	m.command = appendLower(m.command[:0], m.args[0])
	return true
}

func (t *Trace) readMonitor(in *lines) {
	t.info.Format, t.info.Timed = RedisMonitor, true
	t.keyField = "each key that a command names"
	m := &monitor{writes: new(lastWrites), skippedNames: map[string]bool{}}
	var strays strays
	done := 0
	t.next = func(r *Request) error {
		for done == len(m.pending) {
			done, m.pending = 0, m.pending[:0]
			ln, err := in.next()
			if err != nil {
				names := strings.Join(slices.Sorted(maps.Keys(m.skippedNames)), ", ")
				m.skipped.note(t, "skipped commands that a replay has no part in: "+names)
				return m.clock.end(t, strays.end(t, "a line of Redis MONITOR", err))
			}
			text := trim(ln.text)
			if strays.lines++; m.parse(text) {
				err = m.translate(ln)
			} else if string(bytes.TrimPrefix(text, []byte("+"))) != "OK" {
				strays.skip(ln)
			}
			if err != nil {
				return err
			}
		}
		*r, t.lastKey = m.pending[done].Request, m.pending[done].text
		done++
		return nil
	}
}

// translate turns the parsed line into requests.
func (m *monitor) translate(ln line) error {
	if _, err := m.clock.read(ln, m.stamp); err != nil {
		return err
	}
	if m.firstDatabase == "" {
		m.firstDatabase = string(m.database)
	}
	m.several = m.several || m.firstDatabase != string(m.database)
	op, known := redisOps[string(m.command)]
	switch {
	case op == Clear && (!m.several || string(m.command) == "flushall"):
		m.pending = append(m.pending, keyedRequest{Request: Request{Op: Clear, Time: m.clock.now()}})
	case !known || op == Clear || len(m.args) < 2 || !m.expand(op, m.args[1], m.args[2:]):
		if m.skipped.add(ln.number); len(m.skippedNames) < maxTitle {
			m.skippedNames[excerpt(m.command)] = true
		}
	}
	return nil
}

// expand adds the requests of a command, unless Redis would refuse its arguments.
// MONITOR shows no replies, so a write on a condition is taken to succeed.
func (m *monitor) expand(op Op, key []byte, args [][]byte) bool {
	switch string(m.command) {
	case "mget", "del", "unlink", "exists", "pfcount":
		for _, key := range m.args[1:] {
			m.add(op, key, 0)
		}
	case "mset", "msetnx":
		for i := 1; i+1 < len(m.args); i += 2 {
			m.add(Set, m.args[i], 0)
		}
	case "getset", "getdel":
		m.add(Lookup, key, 0)
		m.add(op, key, 0)
	case "rename":
		if len(args) != 1 {
			return false
		}
		m.add(Delete, key, 0)
		m.add(Set, args[0], m.pending[0].TTL)
	case "persist":
		m.add(Expire, key, 0)
	case "setex", "psetex", "expire", "pexpire", "expireat", "pexpireat":
		return len(args) > 0 && m.addTimed(op, key, m.command, args[0])
	case "getex":
		m.add(Get, key, 0)
		return len(args) == 0 || m.addWithOptions(Expire, key, args)
	case "set":
		return len(args) > 0 && m.addWithOptions(Set, key, args[1:])
	default:
		m.add(op, key, 0)
	}
	return true
}

// addWithOptions adds a SET, or the second half of a GETEX.
func (m *monitor) addWithOptions(op Op, key []byte, options [][]byte) bool {
	var kind, amount []byte
	for i, option := range options {
		var buffer [8]byte
		switch string(appendLower(buffer[:0], option)) {
		case "get":
			m.add(Lookup, key, 0)
		case "keepttl":
			op = Update
		case "ex", "px", "exat", "pxat":
			if i+1 == len(options) {
				return false
			}
			kind, amount = option, options[i+1]
		}
	}
	if kind != nil {
		return m.addTimed(op, key, kind, amount)
	}
	m.add(op, key, 0)
	return true
}

// addTimed adds a request with a TTL. Redis names every kind of TTL alike: a leading
// p means milliseconds, and a trailing at means a Unix time.
func (m *monitor) addTimed(op Op, key, kind, amount []byte) bool {
	unit := time.Second
	if kind[0]|' ' == 'p' {
		unit = time.Millisecond
	}
	digits, negative := bytes.CutPrefix(amount, []byte("-"))
	if !isUint(digits) {
		return false
	}
	ttl, fits := parseSpan(digits, unit)
	absolute := kind[len(kind)-1]|' ' == 't'
	if absolute {
		ttl = time.Unix(0, int64(ttl)).Sub(m.clock.last)
	}
	switch {
	case !fits && !negative: // Centuries away.
		m.add(op, key, 0)
	case ttl > 0 && !negative:
		m.add(op, key, ttl)
	case op == Set && !absolute:
		return false
	default:
		m.add(Delete, key, 0)
	}
	return true
}

func (m *monitor) add(op Op, key []byte, ttl time.Duration) {
	r := Request{Op: op, Time: m.clock.now(), TTL: ttl}
	r.Key, _ = keyOf(key)
	if database, _ := parseUint(m.database); database != 0 {
		r.Key ^= scramble(database)
	}
	m.writes.fill(&r)
	m.pending = append(m.pending, keyedRequest{r, key})
}
