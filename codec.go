package winnow

import (
	"fmt"
	"reflect"

	"github.com/cespare/xxhash/v2"

	"github.com/winnowcache/winnow/internal/format/exact"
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
// Strings and byte slices are stored as they are. Other values get a compact
// binary form, through their own binary marshalling methods if they have them.
// What it could not restore exactly, such as a struct with an unexported field,
// is an error. Its name changes when a struct's fields do.
func DefaultCodec[T any]() Codec[T] {
	t := reflect.TypeFor[T]()
	plan, err := exact.For(t)
	if err != nil {
		err = fmt.Errorf("the default codec cannot store %v, so it needs a Codec: %w", t, err)
	}
	if shape := plan.Shape(); shape == "string" || shape == "bytes" {
		return rawCodec[T]{}
	}
	return exactCodec[T]{plan, err}
}

// rawCodec serves any type whose kind is a string or a slice of bytes.
type rawCodec[T any] struct{}

func (rawCodec[T]) Name() string { return "bytes" }

func (rawCodec[T]) Append(dst []byte, v T) ([]byte, error) {
	value := reflect.ValueOf(&v).Elem()
	if value.Kind() == reflect.String {
		return append(dst, value.String()...), nil
	}
	return append(dst, value.Bytes()...), nil
}

func (rawCodec[T]) Decode(data []byte) (v T, err error) {
	if value := reflect.ValueOf(&v).Elem(); value.Kind() == reflect.String {
		value.SetString(string(data))
	} else {
		value.SetBytes(append([]byte{}, data...))
	}
	return v, nil
}

type exactCodec[T any] struct {
	plan *exact.Plan
	err  error // why there can be no plan
}

// Name describes the structure of the type. A long description is hashed.
func (c exactCodec[T]) Name() string {
	const longest = 40
	shape := c.plan.Shape()
	if len(shape) <= longest {
		return shape
	}
	return fmt.Sprintf("#%016x", xxhash.Sum64String(shape))
}

func (c exactCodec[T]) Append(dst []byte, v T) ([]byte, error) {
	if c.err != nil {
		return dst, c.err
	}
	return c.plan.Append(dst, reflect.ValueOf(&v).Elem())
}

func (c exactCodec[T]) Decode(data []byte) (v T, err error) {
	if err = c.err; err == nil {
		err = c.plan.Decode(data, reflect.ValueOf(&v).Elem())
	}
	if err != nil {
		return *new(T), err
	}
	return v, nil
}
