package sim

import (
	"slices"
	"strings"
)

// noOp is an operation that is known, and that a replay has no part in.
const noOp = Clear + 1

// opWords maps each operation's names, in lower case, to it.
type opWords map[string]Op

func newOpWords(lists ...map[Op]string) opWords {
	words := opWords{}
	for _, list := range lists {
		for op, names := range list {
			for name := range strings.FieldsSeq(names) {
				words[name] = op
			}
		}
	}
	return words
}

func (w opWords) find(name []byte) (op Op, ok bool) {
	var buffer [32]byte
	op, ok = w[string(appendLower(buffer[:0], name))]
	return op, ok
}

func appendLower(dst, text []byte) []byte {
	for _, c := range text {
		if c-'A' < 26 {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst
}

// redisCommands are those whose first argument is a key. A hash, list or set is one entry.
var redisCommands = map[Op]string{
	Get: "get mget getex getrange strlen getbit bitcount hget hmget hgetall hkeys hvals hlen hexists hstrlen hscan " +
		"lrange lindex llen smembers sismember smismember scard srandmember sscan pfcount json.get " +
		"zrange zrevrange zrangebyscore zrevrangebyscore zrangebylex zscore zmscore zrank zrevrank zcard zcount zscan",
	Lookup: "exists",
	Set:    "set setex psetex setnx mset msetnx getset",
	Update: "append incr incrby incrbyfloat decr decrby setrange setbit hset hmset hsetnx hincrby hincrbyfloat hdel " +
		"lpush rpush lpop rpop lset lrem ltrim linsert sadd srem spop pfadd json.set " +
		"zadd zincrby zrem zremrangebyscore zremrangebyrank",
	Delete: "del unlink getdel",
	Expire: "expire",
}

// httpMethods follow RFC 9111, section 4.4: an unsafe request invalidates its URL.
var httpMethods = map[Op]string{
	Get:    "get head",
	Delete: "post put patch delete purge",
	noOp:   "options connect trace",
}

// columnOps are what a column of operations may hold. Later lists prevail, so put stores.
var columnOps = newOpWords(redisCommands, httpMethods, map[Op]string{
	Get:    "gets get_lease read r lookup fetch hit miss",
	Set:    "set_lease put write w store insert update upsert add replace cas",
	Update: "prepend",
	Delete: "remove invalidate expired",
	// What the logged cache evicted says nothing of a cache of another size.
	noOp: "evict evicted eviction",
})

// opCensus is what the sampled values of a column are, as operations.
type opCensus struct {
	known, changes int // changes are those that are not reads
	unknown        [][]byte
}

func countOps(sample [][][]byte, column int) (c opCensus) {
	for _, row := range sample {
		if column >= len(row) || len(row[column]) == 0 {
			continue
		}
		op, ok := columnOps.find(trim(row[column]))
		if !ok {
			c.unknown = append(c.unknown, row[column])
		} else if c.known++; !op.Reads() {
			c.changes++
		}
	}
	return c
}

// mixed is true of a column of reads and writes, and of nothing else.
func (c opCensus) mixed() bool { return len(c.unknown) == 0 && c.changes > 0 && c.changes < c.known }

// findOps chooses the column of operations by its values as well as its heading,
// since a type or a method may be anything.
func (s *schema) findOps(sample [][][]byte) (column int, err error) {
	header := slices.Clone(s.header)
	var passed []string
	for i, heading := range header {
		if !opColumn.matches(heading, "") {
			continue
		}
		c, likely := countOps(sample, i), opColumn.rank(heading) < opColumn.unranked()
		if likely && (c.known > 0 || len(c.unknown) == 0) || c.known > len(c.unknown) {
			continue
		}
		if header[i] = nil; likely {
			passed = append(passed, s.describe(i)+" is ignored, as "+excerpt(c.unknown[0])+" is not a known operation")
		}
	}
	if column, err = opColumn.find(header, s.width, ""); column != noColumn {
		return column, err
	}
	for i := range s.width {
		if i != s.columns[keyColumn] && countOps(sample, i).mixed() {
			passed = append(passed, s.describe(i)+" seems to hold operations, which --op-column would honour")
		}
	}
	for _, why := range passed {
		s.trace.notef("every request is taken as a read: %s", why)
	}
	return noColumn, nil
}
