package exact

import (
	"bytes"
	"encoding"
	"encoding/gob"
	"fmt"
	"reflect"
)

type binaryValue interface {
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

type gobValue interface {
	gob.GobEncoder
	gob.GobDecoder
}

func marshals(t reflect.Type) bool {
	_, ok := marshalled(t)
	return ok
}

// marshalled returns the coder of a type that encodes itself.
func marshalled(t reflect.Type) (coder, bool) {
	switch {
	case owns[binaryValue](t):
		return through(binaryValue.MarshalBinary, binaryValue.UnmarshalBinary), true
	case owns[gobValue](t):
		return through(gobValue.GobEncode, gobValue.GobDecode), true
	}
	return coder{}, false
}

// owns reports whether *t has the methods of I, and cannot have them by
// embedding: those would encode the embedded field alone.
func owns[I any](t reflect.Type) bool {
	methods := reflect.TypeFor[I]()
	if t.Kind() == reflect.Struct {
		for i := range t.NumField() {
			f := t.Field(i)
			if f.Anonymous && (f.Type.Implements(methods) || reflect.PointerTo(f.Type).Implements(methods)) {
				return false
			}
		}
	}
	return reflect.PointerTo(t).Implements(methods)
}

func through[I any](marshal func(I) ([]byte, error), unmarshal func(I, []byte) error) coder {
	return coder{
		func(w *writer, v reflect.Value) {
			m, _ := v.Addr().Interface().(I)
			data, err := marshal(m)
			w.fail(err)
			w.bytes(data)
		},
		func(r *reader, v reflect.Value) {
			m, _ := v.Addr().Interface().(I)
			if data := r.bytes(); r.err == nil {
				r.fail(unmarshal(m, bytes.Clone(data)))
			}
		},
	}
}

// dynamic leaves an interface value to gob, which has the registry of types by
// name, and checks that it comes back whole.
func dynamic(t reflect.Type) coder {
	decode := func(data []byte, v reflect.Value) error {
		return gob.NewDecoder(bytes.NewReader(data)).DecodeValue(v.Addr())
	}
	return coder{
		func(w *writer, v reflect.Value) {
			var buf bytes.Buffer
			if !v.IsNil() {
				back := reflect.New(t).Elem()
				if err := gob.NewEncoder(&buf).EncodeValue(v.Addr()); err != nil {
					w.fail(err)
				} else if err := decode(buf.Bytes(), back); err != nil || !reflect.DeepEqual(v.Interface(), back.Interface()) {
					w.fail(fmt.Errorf("encoding/gob would change a %v held in an interface", v.Elem().Type()))
				}
			}
			w.bytes(buf.Bytes())
		},
		func(r *reader, v reflect.Value) {
			if data := r.bytes(); len(data) != 0 {
				r.fail(decode(data, v))
			}
		},
	}
}
