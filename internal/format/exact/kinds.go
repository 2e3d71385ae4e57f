package exact

import (
	"bytes"
	"math"
	"reflect"
)

// scalar returns the coder of a type that has no parts, and its shape.
func scalar(t reflect.Type) (shape string, c coder, ok bool) {
	switch kind := t.Kind(); {
	case kind == reflect.Bool:
		return "bool", coder{encodeBool, decodeBool}, true
	case reflect.Int <= kind && kind <= reflect.Int64:
		return "int", coder{encodeInt, decodeInt}, true
	case reflect.Uint <= kind && kind <= reflect.Uintptr:
		return "uint", coder{func(w *writer, v reflect.Value) { w.uint(v.Uint()) }, decodeUint}, true
	case kind == reflect.Float32 || kind == reflect.Float64:
		return kind.String(), coder{
			func(w *writer, v reflect.Value) { w.fixed(math.Float64bits(v.Float())) },
			func(r *reader, v reflect.Value) { v.SetFloat(math.Float64frombits(r.fixed())) },
		}, true
	case kind == reflect.Complex64 || kind == reflect.Complex128:
		return kind.String(), coder{encodeComplex, decodeComplex}, true
	case kind == reflect.String:
		return "string", coder{encodeString, func(r *reader, v reflect.Value) { v.SetString(string(r.bytes())) }}, true
	case kind == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return "bytes", coder{encodeBytes, decodeBytes}, true
	}
	return "", c, false
}

func encodeBool(w *writer, v reflect.Value) { w.count(!v.Bool(), 0) }

func decodeBool(r *reader, v reflect.Value) { v.SetBool(r.flag()) }

func (r *reader) flag() bool {
	n := r.uint()
	if n > 1 {
		r.fail(errRange)
	}
	return n == 1
}

func encodeInt(w *writer, v reflect.Value) { w.uint(uint64(v.Int()<<1 ^ v.Int()>>63)) }

func decodeInt(r *reader, v reflect.Value) {
	zigzag := r.uint()
	n := int64(zigzag>>1) ^ -int64(zigzag&1)
	if v.OverflowInt(n) {
		r.fail(errRange)
	}
	v.SetInt(n)
}

func decodeUint(r *reader, v reflect.Value) {
	n := r.uint()
	if v.OverflowUint(n) {
		r.fail(errRange)
	}
	v.SetUint(n)
}

func encodeComplex(w *writer, v reflect.Value) {
	w.fixed(math.Float64bits(real(v.Complex())))
	w.fixed(math.Float64bits(imag(v.Complex())))
}

func decodeComplex(r *reader, v reflect.Value) {
	v.SetComplex(complex(math.Float64frombits(r.fixed()), math.Float64frombits(r.fixed())))
}

func encodeString(w *writer, v reflect.Value) {
	w.uint(uint64(v.Len()))
	w.data = append(w.data, v.String()...)
}

func encodeBytes(w *writer, v reflect.Value) {
	w.count(v.IsNil(), v.Len())
	w.data = append(w.data, v.Bytes()...)
}

func decodeBytes(r *reader, v reflect.Value) {
	if n, ok := r.count(); ok {
		v.SetBytes(bytes.Clone(r.take(uint64(n))))
	}
}

func pointer(elem *coder) coder {
	return coder{
		func(w *writer, v reflect.Value) {
			defer w.ascend()
			if w.count(v.IsNil(), 0); w.descend() && !v.IsNil() {
				elem.encode(w, v.Elem())
			}
		},
		func(r *reader, v reflect.Value) {
			defer r.ascend()
			if present := r.flag(); r.descend() && present {
				v.Set(reflect.New(v.Type().Elem()))
				elem.decode(r, v.Elem())
			}
		},
	}
}

func slice(elem *coder) coder {
	return coder{
		func(w *writer, v reflect.Value) {
			defer w.ascend()
			w.count(v.IsNil(), v.Len())
			w.descend()
			for i := 0; i < v.Len() && w.err == nil; i++ {
				elem.encode(w, v.Index(i))
			}
		},
		func(r *reader, v reflect.Value) {
			defer r.ascend()
			if n, ok := r.count(); r.descend() && ok {
				// Growing as elements arrive keeps a false count from allocating.
				v.Set(reflect.MakeSlice(v.Type(), 0, min(n, 16)))
				for i := 0; i < n && r.err == nil; i++ {
					v.Grow(1)
					v.SetLen(i + 1)
					elem.decode(r, v.Index(i))
				}
			}
		},
	}
}

func array(elem *coder) coder {
	return coder{
		func(w *writer, v reflect.Value) {
			if v.Len() == 0 {
				w.uint(0)
			}
			for i := range v.Len() {
				elem.encode(w, v.Index(i))
			}
		},
		func(r *reader, v reflect.Value) {
			if v.Len() == 0 {
				r.uint()
			}
			for i := range v.Len() {
				elem.decode(r, v.Index(i))
			}
		},
	}
}

func mapOf(key, elem *coder) coder {
	pair := func(t reflect.Type) (k, e reflect.Value) {
		return reflect.New(t.Key()).Elem(), reflect.New(t.Elem()).Elem()
	}
	return coder{
		func(w *writer, v reflect.Value) {
			defer w.ascend()
			w.count(v.IsNil(), v.Len())
			w.descend()
			k, e := pair(v.Type())
			for it := v.MapRange(); w.err == nil && it.Next(); {
				k.SetIterKey(it)
				e.SetIterValue(it)
				key.encode(w, k)
				elem.encode(w, e)
			}
		},
		func(r *reader, v reflect.Value) {
			defer r.ascend()
			if n, ok := r.count(); r.descend() && ok {
				v.Set(reflect.MakeMap(v.Type()))
				for ; n > 0 && r.err == nil; n-- {
					k, e := pair(v.Type())
					key.decode(r, k)
					if elem.decode(r, e); !k.Comparable() {
						r.fail(errRange)
						return
					}
					v.SetMapIndex(k, e)
				}
			}
		},
	}
}

type field struct {
	index int
	*coder
}

func structOf(fields []field) coder {
	return coder{
		func(w *writer, v reflect.Value) {
			if len(fields) == 0 {
				w.uint(0)
			}
			for _, f := range fields {
				f.encode(w, v.Field(f.index))
			}
		},
		func(r *reader, v reflect.Value) {
			if len(fields) == 0 {
				r.uint()
			}
			for _, f := range fields {
				f.decode(r, v.Field(f.index))
			}
		},
	}
}
