package winnow

import (
	"bytes"
	"encoding"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"math"
	"reflect"
)

// Codec turns values of one type into bytes and back. Its methods may be called
// concurrently.
type Codec[T any] interface {
	// Name identifies the encoding. Restore refuses a snapshot made under another,
	// so change it when old bytes would decode to wrong values.
	Name() string
	// Append appends the encoding of v to dst.
	Append(dst []byte, v T) ([]byte, error)
	// Decode is the inverse of Append. Its result must not share memory with data.
	Decode(data []byte) (T, error)
}

// DefaultCodec returns the codec that snapshots use unless Config names another.
//
// A type with binary marshalling methods uses them. Otherwise strings and byte
// slices are stored as they are, integers as varints, floats as their bits, and
// the rest with encoding/gob. It refuses a type of which gob would lose a part,
// such as a struct with an unexported field.
func DefaultCodec[T any]() Codec[T] {
	t := reflect.TypeFor[T]()
	_, marshals := any(new(T)).(binaryValue)
	switch kind := t.Kind(); {
	case marshals:
		return valueCodec[T]{"binary", appendMarshalled, decodeMarshalled}
	case kind == reflect.String:
		return valueCodec[T]{"bytes", appendString, decodeString}
	case kind == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return valueCodec[T]{"bytes", appendBytes, decodeBytes}
	case reflect.Int <= kind && kind <= reflect.Int64:
		return valueCodec[T]{"int", appendInt, decodeInt}
	case reflect.Uint <= kind && kind <= reflect.Uintptr:
		return valueCodec[T]{"uint", appendUint, decodeUint}
	case kind == reflect.Float32 || kind == reflect.Float64:
		return valueCodec[T]{t.Kind().String(), appendFloat, decodeFloat}
	}
	if err := lostByGob(t, map[reflect.Type]bool{}); err != nil {
		err = fmt.Errorf("the default codec cannot store %v, so it needs a Codec: %w", t, err)
		return valueCodec[T]{
			"gob",
			func([]byte, reflect.Value) ([]byte, error) { return nil, err },
			func([]byte, reflect.Value) error { return err },
		}
	}
	return valueCodec[T]{"gob", appendGob[T], decodeGob[T]}
}

// valueCodec adapts functions on an addressable reflect.Value, which let one
// function serve every named type of a kind.
type valueCodec[T any] struct {
	name   string
	append func([]byte, reflect.Value) ([]byte, error)
	decode func([]byte, reflect.Value) error
}

func (c valueCodec[T]) Name() string { return c.name }

func (c valueCodec[T]) Append(dst []byte, v T) ([]byte, error) {
	return c.append(dst, reflect.ValueOf(&v).Elem())
}

func (c valueCodec[T]) Decode(data []byte) (v T, err error) {
	err = c.decode(data, reflect.ValueOf(&v).Elem())
	return v, err
}

type binaryValue interface {
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

func appendMarshalled(dst []byte, v reflect.Value) ([]byte, error) {
	m, _ := reflect.TypeAssert[binaryValue](v.Addr())
	data, err := m.MarshalBinary()
	return append(dst, data...), err
}

func decodeMarshalled(data []byte, v reflect.Value) error {
	m, _ := reflect.TypeAssert[binaryValue](v.Addr())
	return m.UnmarshalBinary(bytes.Clone(data))
}

func appendString(dst []byte, v reflect.Value) ([]byte, error) {
	return append(dst, v.String()...), nil
}
func appendBytes(dst []byte, v reflect.Value) ([]byte, error) { return append(dst, v.Bytes()...), nil }

func decodeString(data []byte, v reflect.Value) error {
	v.SetString(string(data))
	return nil
}

func decodeBytes(data []byte, v reflect.Value) error {
	v.SetBytes(append([]byte{}, data...))
	return nil
}

var errNumber = errors.New("not a number that fits the type")

func appendInt(dst []byte, v reflect.Value) ([]byte, error) {
	return binary.AppendVarint(dst, v.Int()), nil
}

func decodeInt(data []byte, v reflect.Value) error {
	n, size := binary.Varint(data)
	if size <= 0 || size != len(data) || v.OverflowInt(n) {
		return errNumber
	}
	v.SetInt(n)
	return nil
}

func appendUint(dst []byte, v reflect.Value) ([]byte, error) {
	return binary.AppendUvarint(dst, v.Uint()), nil
}

func decodeUint(data []byte, v reflect.Value) error {
	n, size := binary.Uvarint(data)
	if size <= 0 || size != len(data) || v.OverflowUint(n) {
		return errNumber
	}
	v.SetUint(n)
	return nil
}

func appendFloat(dst []byte, v reflect.Value) ([]byte, error) {
	return binary.LittleEndian.AppendUint64(dst, math.Float64bits(v.Float())), nil
}

func decodeFloat(data []byte, v reflect.Value) error {
	if len(data) != 8 {
		return errNumber
	}
	v.SetFloat(math.Float64frombits(binary.LittleEndian.Uint64(data)))
	return nil
}

// gobBox lets gob carry a nil pointer or an interface value.
type gobBox[T any] struct {
	V      T
	NotNil bool // gob sends nothing for a pointer to a zero value
}

func appendGob[T any](dst []byte, v reflect.Value) ([]byte, error) {
	p, _ := reflect.TypeAssert[*T](v.Addr())
	if v.Kind() == reflect.Interface && !v.IsNil() {
		if err := lostByGob(v.Elem().Type(), map[reflect.Type]bool{}); err != nil {
			return nil, err
		}
	}
	buf := bytes.NewBuffer(dst)
	err := gob.NewEncoder(buf).Encode(&gobBox[T]{*p, v.Kind() == reflect.Pointer && !v.IsNil()})
	return buf.Bytes(), err
}

func decodeGob[T any](data []byte, v reflect.Value) error {
	var box gobBox[T]
	if err := gob.NewDecoder(bytes.NewReader(data)).Decode(&box); err != nil {
		return err
	}
	v.Set(reflect.ValueOf(&box.V).Elem())
	if box.NotNil && v.Kind() == reflect.Pointer && v.IsNil() {
		v.Set(reflect.New(v.Type().Elem()))
	}
	return nil
}

// lostByGob names a part of t that gob would drop without an error.
func lostByGob(t reflect.Type, seen map[reflect.Type]bool) error {
	if p := reflect.PointerTo(t); seen[t] ||
		p.Implements(reflect.TypeFor[gob.GobEncoder]()) || p.Implements(reflect.TypeFor[binaryValue]()) {
		return nil
	}
	seen[t] = true
	switch t.Kind() {
	case reflect.Func, reflect.Chan, reflect.UnsafePointer:
		return fmt.Errorf("%v is not data", t)
	case reflect.Map:
		return errors.Join(lostByGob(t.Key(), seen), lostByGob(t.Elem(), seen))
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return lostByGob(t.Elem(), seen)
	case reflect.Struct:
		for f := range t.Fields() {
			if f.Name == "_" {
				continue
			}
			if !f.IsExported() {
				return fmt.Errorf("field %s of %v is not exported", f.Name, t)
			}
			if err := lostByGob(f.Type, seen); err != nil {
				return err
			}
		}
	}
	return nil
}
