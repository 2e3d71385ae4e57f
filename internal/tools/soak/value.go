package soak

import (
	"encoding/binary"
	"errors"
	"sync/atomic"
)

// value is what the caches hold. It is several words long, with pointers among
// them, and each part can be checked against the others.
type value struct {
	key     int
	name    string // the key as the cache has it
	version uint64 // the backend's
	seal    uint64
	reports *atomic.Int32 // to OnRemove; also the value's identity
}

func (s *subject) newValue(key int, version uint64) value {
	return value{key, s.names[key], version, seal(key, version), new(atomic.Int32)}
}

func seal(key int, version uint64) uint64 { return (version<<20 + uint64(key)) * 0x9e3779b97f4a7c15 }

const heaviest = 4

func (v value) weight() int64 { return int64(v.seal>>32) % (heaviest + 1) }

// whole reports whether v was stored under the given name, and fails if not.
func (s *subject) whole(name string, v value) bool {
	ok := v.reports != nil && v.seal == seal(v.key, v.version) && v.name == name && s.names[v.key] == name
	if !ok {
		s.failf("guarantee 2: key %q has the value %+v", name, v)
	}
	return ok
}

// codec stores a value's key and version, from which the rest follows.
type codec struct{ s *subject }

func (codec) Name() string { return "soak" }

func (codec) Append(dst []byte, v value) ([]byte, error) {
	return binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint32(dst, uint32(v.key)), v.version), nil
}

func (c codec) Decode(data []byte) (value, error) {
	if len(data) != 12 || binary.LittleEndian.Uint32(data) >= uint32(len(c.s.names)) {
		return value{}, errors.New("not a value")
	}
	return c.s.newValue(int(binary.LittleEndian.Uint32(data)), binary.LittleEndian.Uint64(data[4:])), nil
}
