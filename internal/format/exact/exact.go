// Package exact encodes Go values so that they decode to what they were, and
// refuses those that would not. docs/formats.md defines the encoding.
//
// encoding/gob and encoding/json both drop unexported fields without an error,
// and gob turns a pointer to a zero into nil and describes the type anew in every
// value that must stand alone.
package exact

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
)

// Plan encodes and decodes the values of one type.
type Plan struct {
	root  *coder
	shape string
}

// coder works on addressable values. decode's starts out zero.
type coder struct {
	encode func(*writer, reflect.Value)
	decode func(*reader, reflect.Value)
}

// For returns the plan for a type, or names a part that cannot be encoded.
func For(t reflect.Type) (*Plan, error) {
	b := builder{open: map[reflect.Type]opened{}}
	root := b.build(t)
	return &Plan{root, b.shape.String()}, b.err
}

// Shape describes the encoding: types of the same shape can read each other's.
func (p *Plan) Shape() string { return p.shape }

// Append appends the encoding of v, which must be addressable.
func (p *Plan) Append(dst []byte, v reflect.Value) ([]byte, error) {
	w := writer{data: dst}
	p.root.encode(&w, v)
	return w.data, w.err
}

// Decode fills v, which must be addressable and zero.
func (p *Plan) Decode(data []byte, v reflect.Value) error {
	r := reader{data: data}
	if p.root.decode(&r, v); len(r.data) != 0 {
		r.fail(errors.New("bytes are left over"))
	}
	return r.err
}

type builder struct {
	shape strings.Builder
	open  map[reflect.Type]opened // the types that enclose the present one
	err   error
}

type opened struct {
	*coder
	depth int
}

func (b *builder) build(t reflect.Type) *coder {
	if outer, ok := b.open[t]; ok {
		fmt.Fprintf(&b.shape, "^%d", outer.depth)
		return outer.coder
	}
	c := new(coder)
	b.open[t] = opened{c, len(b.open)}
	defer delete(b.open, t)
	*c = b.coderOf(t)
	return c
}

func (b *builder) coderOf(t reflect.Type) coder {
	if c, ok := marshalled(t); ok {
		b.shape.WriteString("<" + t.String() + ">")
		return c
	}
	if name, c, ok := scalar(t); ok {
		b.shape.WriteString(name)
		return c
	}
	switch t.Kind() {
	case reflect.Pointer:
		b.shape.WriteString("*")
		return pointer(b.build(t.Elem()))
	case reflect.Slice:
		b.shape.WriteString("[]")
		return slice(b.build(t.Elem()))
	case reflect.Array:
		fmt.Fprintf(&b.shape, "[%d]", t.Len())
		return array(b.build(t.Elem()))
	case reflect.Map:
		b.shape.WriteString("map[")
		key := b.build(t.Key())
		b.shape.WriteString("]")
		return mapOf(key, b.build(t.Elem()))
	case reflect.Struct:
		return b.structOf(t)
	case reflect.Interface:
		b.shape.WriteString("any")
		return dynamic(t)
	}
	b.err = errors.Join(b.err, fmt.Errorf("%v is not data", t))
	return coder{}
}

func (b *builder) structOf(t reflect.Type) coder {
	var fields []field
	b.shape.WriteString("{")
	for i := range t.NumField() {
		f := t.Field(i)
		switch {
		case f.Name == "_":
		case !f.IsExported() && (!f.Anonymous || f.Type.Kind() != reflect.Struct || marshals(f.Type)):
			b.err = errors.Join(b.err, fmt.Errorf("field %s of %v is not exported", f.Name, t))
		default:
			b.shape.WriteString(f.Name + ":")
			fields = append(fields, field{i, b.build(f.Type)})
			b.shape.WriteString(";")
		}
	}
	b.shape.WriteString("}")
	return structOf(fields)
}
