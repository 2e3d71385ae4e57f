package tiered

import (
	"bytes"
	"crypto/sha1"
	"encoding/hex"
	"fmt"
	"hash/crc32"
	"strconv"
	"time"

	"github.com/redis/rueidis"

	"github.com/winnowcache/winnow"
)

// This file is all that knows what is stored in Redis. Processes of different
// releases share that, so it cannot change without a new version.
//
//	value: a string, "w1:" + CRC-32 of the codec's name in 8 hex digits + ":" + the codec's bytes
//	lease: a hash, {"winnow-lease": "1", token: "", ...} with a token for each load
//
// A lease has another type than a value so that no client can take it for one.

type format[V any] struct {
	codec  winnow.Codec[V]
	header string
}

func newFormat[V any](codec winnow.Codec[V], plain bool) format[V] {
	if plain {
		return format[V]{codec: codec}
	}
	return format[V]{codec, fmt.Sprintf("w1:%08x:", crc32.ChecksumIEEE([]byte(codec.Name())))}
}

func (f format[V]) encode(key string, value V) (string, error) {
	data, err := f.codec.Append([]byte(f.header), value)
	if err != nil {
		return "", fmt.Errorf("tiered: encoding the value of %q: %w", key, err)
	}
	return string(data), nil
}

func (f format[V]) decode(data []byte) (value V, err error) {
	data, ok := bytes.CutPrefix(data, []byte(f.header))
	if !ok {
		return value, fmt.Errorf("it lacks the header %q of codec %q", f.header, f.codec.Name())
	}
	return f.codec.Decode(data)
}

// script is Lua on one key, which Redis runs atomically.
type script struct{ source, digest string }

func newScript(source string) *script { return &script{source, digest([]byte(source))} }

// digest is the SHA-1 by which Redis names scripts, and the only hash its Lua has.
func digest(data []byte) string {
	sum := sha1.Sum(data)
	return hex.EncodeToString(sum[:])
}

// inspect replies with {value, TTL} for a value, other than one whose digest is
// ARGV[3], and with {type} for what is neither a value nor a lease.
const inspect = `local key = KEYS[1]
local kind = redis.call('TYPE', key).ok
if kind == 'string' then
  local data = redis.call('GET', key)
  if not ARGV[3] or ARGV[3] ~= redis.sha1hex(data) then return {data, redis.call('PTTL', key)} end
  redis.call('DEL', key)
elseif kind ~= 'none' and (kind ~= 'hash' or redis.call('HGET', key, 'winnow-lease') ~= '1') then
  return {kind}
end
`

// checkLease replies with 0 unless the lease of token ARGV[1] stands.
const checkLease = `local key = KEYS[1]
if redis.call('TYPE', key).ok ~= 'hash' or redis.call('HEXISTS', key, ARGV[1]) == 0 then return 0 end
`

var (
	readScript = newScript(inspect + `return {}`)

	// The expiry only grows, since processes may differ in their LeaseTTL.
	leaseScript = newScript(inspect + `redis.call('HSET', key, 'winnow-lease', '1', ARGV[1], '')
if redis.call('PTTL', key) < tonumber(ARGV[2]) then redis.call('PEXPIRE', key, ARGV[2]) end
return {}`)

	commitScript = newScript(checkLease + `redis.call('SET', key, unpack(ARGV, 2))
return 1`)

	releaseScript = newScript(checkLease + `redis.call('HDEL', key, ARGV[1])
if redis.call('HLEN', key) == 1 then redis.call('DEL', key) end
return 1`)
)

func readRequest(key string) request { return request{script: readScript, key: key} }

// leaseRequest is readRequest that takes a lease if there is no value, or if the
// value has the digest replace.
func leaseRequest(key, token string, ttl time.Duration, replace string) request {
	r := request{script: leaseScript, key: key, args: []string{token, millis(ttl)}}
	if replace != "" {
		r.args = append(r.args, replace)
	}
	return r
}

func commitRequest(key, token, data string, ttl time.Duration) request {
	return request{script: commitScript, key: key, args: withTTL(ttl, token, data)}
}

func releaseRequest(key, token string) request {
	return request{script: releaseScript, key: key, args: []string{token}}
}

func setRequest(key, data string, ttl time.Duration) request {
	return request{command: "SET", key: key, args: withTTL(ttl, data)}
}

func deleteRequest(key string) request { return request{command: "DEL", key: key} }

// withTTL appends the expiry option of SET to args.
func withTTL(ttl time.Duration, args ...string) []string {
	if ttl == 0 || ttl == winnow.Forever {
		return args
	}
	return append(args, "PX", millis(ttl))
}

// millis rounds a positive duration up.
func millis(d time.Duration) string { return strconv.FormatInt((d-1).Milliseconds()+1, 10) }

// stored is what a key holds.
type stored struct {
	found  bool
	data   []byte
	millis int64 // until it expires, or negative
}

// parseStored reads the reply to a readRequest or leaseRequest.
func parseStored(m *rueidis.RedisMessage) (s stored, err error) {
	parts, err := m.ToArray()
	if err != nil || len(parts) == 0 {
		return s, err
	}
	if s.data, err = parts[0].AsBytes(); err != nil {
		return s, err
	}
	if len(parts) == 1 {
		return s, fmt.Errorf("it is a Redis %s", s.data)
	}
	s.found = true
	s.millis, err = parts[1].AsInt64()
	return s, err
}

// leaseStood reads the reply to a commitRequest or releaseRequest.
func leaseStood(m *rueidis.RedisMessage) bool {
	n, err := m.AsInt64()
	return err == nil && n == 1
}
