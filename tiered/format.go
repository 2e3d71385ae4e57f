package tiered

import (
	"bytes"
	"crypto/sha1"
	"encoding/hex"
	"fmt"
	"hash/crc32"
	"strconv"
	"time"

	"github.com/winnowcache/winnow"
)

// This file is all that knows what is stored in Redis. Processes of different
// releases share that, so it cannot change without a new version.
//
//	value:     a string, "w1:" + CRC-32 of the codec's name in 8 hex digits + ":" + the codec's bytes
//	lease:     a hash, {"winnow-lease": "1", token: "", ...} with a token for each load
//	claim:     a field of a lease, "winnow-claim": token + " " + its end in Unix milliseconds
//	not-found: a lease with no token
//
// A lease has another type than a value so that no client can take it for one. A
// process that knows nothing of not-founds sees a lease, and adds its token, which
// ends the not-found before the lease's longer expiry could prolong it.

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

// prelude begins each script. ARGV[1] is the token of a load. ARGV[2] is empty, or
// the digest of a string that the load may replace, since it does not decode.
const prelude = `local key, token = KEYS[1], ARGV[1]
local kind = redis.call('TYPE', key).ok
local function unchanged()
  return kind == 'string' and ARGV[2] ~= '' and ARGV[2] == redis.sha1hex(redis.call('GET', key))
end
local function leased() return kind == 'hash' and redis.call('HEXISTS', key, token) == 1 end
local function claimant()
  return string.match(kind == 'hash' and redis.call('HGET', key, 'winnow-claim') or '', '^(%S+) (%d+)$')
end
local function now()
  local time = redis.call('TIME')
  return time[1] * 1000 + time[2] / 1000
end
local function claim(millis)
  redis.call('HSET', key, 'winnow-claim', string.format('%s %.0f', token, now() + millis))
end
`

// Each script replies 1 if the load may be stored, and 0 if the key has changed.
var (
	// The expiry only grows, since processes may differ in their LeaseTTL.
	leaseScript = newScript(prelude + `if unchanged() then return 1 end
if kind ~= 'none' and (kind ~= 'hash' or redis.call('HGET', key, 'winnow-lease') ~= '1') then return 0 end
if ARGV[4] == 'true' and redis.call('HLEN', key) == 1 then return 0 end
if ARGV[5] then
  local holder, ends = claimant()
  if holder and tonumber(ends) > now() then return holder end
  claim(ARGV[5])
end
redis.call('HSET', key, 'winnow-lease', '1', token, '')
if redis.call('PTTL', key) < tonumber(ARGV[3]) then redis.call('PEXPIRE', key, ARGV[3]) end
return 1`)

	renewScript = newScript(prelude + `if claimant() ~= token then return 0 end
claim(ARGV[3])
return 1`)

	commitScript = newScript(prelude + `if not (leased() or unchanged()) then return 0 end
redis.call('SET', key, unpack(ARGV, 3))
return 1`)

	releaseScript = newScript(prelude + `if not leased() then return unchanged() and 1 or 0 end
if ARGV[3] then
  redis.call('DEL', key)
  redis.call('HSET', key, 'winnow-lease', '1')
  redis.call('PEXPIRE', key, ARGV[3])
  return 1
end
if claimant() == token then redis.call('HDEL', key, 'winnow-claim') end
redis.call('HDEL', key, token)
if redis.call('HLEN', key) == 1 then redis.call('DEL', key) end
return 1`)
)

// guard is what a load of one key checks before it stores anything.
type guard struct{ key, token, digest string }

func (g guard) run(s *script, args ...string) request {
	return newRequest(g.key, command{script: s, args: append([]string{g.token, g.digest}, args...)})
}

// lease asks leave to load. With heedNotFound, a not-found counts as a change. If
// claimFor is not zero it claims the lease, or replies with the token that has done so.
func (g guard) lease(ttl time.Duration, heedNotFound bool, claimFor time.Duration) request {
	return g.run(leaseScript, withMillis(claimFor, millis(ttl), strconv.FormatBool(heedNotFound))...)
}

func (g guard) renew(claimFor time.Duration) request { return g.run(renewScript, millis(claimFor)) }

func (g guard) commit(data string, ttl time.Duration) request {
	return g.run(commitScript, withTTL(ttl, data)...)
}

// release gives up the lease, and leaves a not-found for notFoundTTL unless that is zero.
func (g guard) release(notFoundTTL time.Duration) request {
	return g.run(releaseScript, withMillis(notFoundTTL)...)
}

// verdict reads a script's reply.
func verdict(r reply) (stands bool, holder string) {
	if m := &r.messages[0]; !m.IsInt64() {
		holder, _ = m.ToString()
		return false, holder
	}
	return r.number(0) == 1, ""
}

func setRequest(key, data string, ttl time.Duration) request {
	return newRequest(key, command{name: "SET", args: withTTL(ttl, data)})
}

func deleteRequest(key string) request { return newRequest(key, command{name: "DEL"}) }

// withTTL appends the expiry option of SET to args.
func withTTL(ttl time.Duration, args ...string) []string {
	if ttl == 0 || ttl == winnow.Forever {
		return args
	}
	return append(args, "PX", millis(ttl))
}

// withMillis appends d to args unless it is zero.
func withMillis(d time.Duration, args ...string) []string {
	if d == 0 {
		return args
	}
	return append(args, millis(d))
}

// millis rounds a positive duration up.
func millis(d time.Duration) string { return strconv.FormatInt((d-1).Milliseconds()+1, 10) }

// hashRequest asks what a hash is. The mark is read on both sides of the length, so
// that a lease that comes or goes meanwhile is not taken for another program's hash.
func hashRequest(key string) request {
	mark := command{name: "HGET", args: []string{"winnow-lease"}}
	return newRequest(key, mark, command{name: "HLEN"}, mark, command{name: "PTTL"})
}

// parseHash reads the reply to a hashRequest.
func parseHash(r reply) (foreign, notFound bool, millis int64) {
	before, fields, after := r.text(0) == "1", r.number(1), r.text(2) == "1"
	return fields > 0 && !before && !after, fields == 1 && before && after, r.number(3)
}
