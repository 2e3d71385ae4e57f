package cache

import (
	"fmt"

	"github.com/winnowcache/winnow"
)

type number interface {
	int | int8 | int16 | int32 | int64 | uint | uintptr | uint8 | uint16 | uint32 | uint64 | float32 | float64
}

type direction bool

const up, down direction = true, false

// step subtracts rather than adds the negative, which the least int64 does not have.
func step[T, N number](v T, d direction, n N) T {
	if d == up {
		return v + T(n)
	}
	return v - T(n)
}

// update replaces the value of an unexpired item with what f makes of it, as one atomic
// step. The deadline stays. It reports whether there was such an item, and
// whether f accepted its value.
func (s *store) update(k string, f func(old any) (x any, ok bool)) (found, updated bool) {
	s.compute(k, func(item Item, present bool) (Item, winnow.Action) {
		if found = present && !item.Expired(); found {
			if item.Object, updated = f(item.Object); updated {
				return item, winnow.Store
			}
		}
		return item, winnow.Keep
	})
	return found, updated
}

func stepFloat[N number](x any, d direction, n N) (any, bool) {
	switch v := x.(type) {
	case float32:
		return step(v, d, n), true
	case float64:
		return step(v, d, n), true
	}
	return nil, false
}

func stepNumber(x any, d direction, n int64) (any, bool) {
	switch v := x.(type) {
	case int:
		return step(v, d, n), true
	case int8:
		return step(v, d, n), true
	case int16:
		return step(v, d, n), true
	case int32:
		return step(v, d, n), true
	case int64:
		return step(v, d, n), true
	case uint:
		return step(v, d, n), true
	case uintptr:
		return step(v, d, n), true
	case uint8:
		return step(v, d, n), true
	case uint16:
		return step(v, d, n), true
	case uint32:
		return step(v, d, n), true
	case uint64:
		return step(v, d, n), true
	}
	return stepFloat(x, d, n)
}

func (s *store) adjustNumber(k string, d direction, n int64) error {
	switch found, updated := s.update(k, func(x any) (any, bool) { return stepNumber(x, d, n) }); {
	case !found && d == down:
		return errNotFound
	case !found:
		return itemError(k, "not found")
	case !updated:
		return valueError(k, "is not an integer")
	}
	return nil
}

func (s *store) adjustFloat(k string, d direction, n float64) error {
	switch found, updated := s.update(k, func(x any) (any, bool) { return stepFloat(x, d, n) }); {
	case !found:
		return itemError(k, "not found")
	case !updated:
		return valueError(k, "does not have type float32 or float64")
	}
	return nil
}

// adjust changes a value whose type is exactly T, and returns the result.
func adjust[T number](s *store, k string, d direction, n T) (result T, err error) {
	switch found, updated := s.update(k, func(x any) (any, bool) {
		v, ok := x.(T)
		result = step(v, d, n)
		return result, ok
	}); {
	case !found:
		return 0, itemError(k, "not found")
	case !updated:
		return 0, valueError(k, fmt.Sprintf("is not an %T", n))
	}
	return result, nil
}
