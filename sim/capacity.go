package sim

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Capacity is a size of cache. Exactly one of its fields is set.
type Capacity struct {
	Entries int64
	// Percent is of the trace's distinct keys, rounded down to at least one entry.
	Percent float64
	// Bytes limits the total size of the entries, in a trace that has sizes.
	Bytes int64
}

var capacityUnits = map[string]Capacity{
	"": {Entries: 1}, "k": {Entries: 1e3}, "m": {Entries: 1e6},
	"b": {Bytes: 1}, "kb": {Bytes: 1e3}, "mb": {Bytes: 1e6}, "gb": {Bytes: 1e9}, "tb": {Bytes: 1e12},
	"kib": {Bytes: 1 << 10}, "mib": {Bytes: 1 << 20}, "gib": {Bytes: 1 << 30}, "tib": {Bytes: 1 << 40},
}

// maxCapacity keeps a capacity exact as a float64.
const maxCapacity = 1 << 53

// ParseCapacity reads entries (1000, 64k, 2M), a percentage (5%) or bytes (64MiB, 1GB).
func ParseCapacity(s string) (Capacity, error) {
	text := strings.ToLower(strings.TrimSpace(s))
	number := strings.TrimRight(text, "kmgtib% ")
	suffix := strings.TrimSpace(text[len(number):])
	x, err := strconv.ParseFloat(number, 64)
	if n, intErr := strconv.ParseInt(text, 0, 64); err != nil && intErr == nil { // Such as 0x400, as for any Go flag.
		x, suffix, err = float64(n), "", nil
	}
	unit, known := capacityUnits[suffix]
	scaled := x * float64(unit.Entries+unit.Bytes)
	n := math.Round(scaled)
	switch {
	case err == nil && suffix == "%" && x > 0 && x <= 100:
		return Capacity{Percent: x}, nil
	case err == nil && suffix == "%":
		return Capacity{}, fmt.Errorf("the capacity %q is not above 0%% and at most 100%%", s)
	case err != nil || !known || !(n >= 1 && n <= maxCapacity) || math.Abs(scaled-n) > 1e-6 && unit.Entries > 0:
		return Capacity{}, fmt.Errorf("the capacity %q is not a count from 1 (1000, 64k), a percentage (5%%) or a size (64MiB)", s)
	case unit.Bytes > 0:
		return Capacity{Bytes: int64(n)}, nil
	}
	return Capacity{Entries: int64(n)}, nil
}

func (c Capacity) validate() error {
	for _, only := range []Capacity{{Entries: c.Entries}, {Percent: c.Percent}, {Bytes: c.Bytes}} {
		if c == only && c.Percent <= 100 && (c.Entries > 0 || c.Percent > 0 || c.Bytes > 0) {
			return nil
		}
	}
	return errors.New("a Capacity needs exactly one positive field, and Percent is at most 100")
}

// limit returns the entries or bytes of the capacity, in a trace of so many keys.
func (c Capacity) limit(keys int64) int64 {
	if c.Percent == 0 {
		return c.Entries + c.Bytes
	}
	// The nudge keeps 0.7% of 1000 from being 6.
	return max(1, int64(c.Percent*float64(keys)/100+1e-6))
}

// factors are the multiples of a live cache's size that are worth knowing about.
var factors = [...]float64{0.25, 0.5, 1, 2, 4}

func defaultCapacities(info Info) (list []Capacity) {
	for _, f := range factors {
		if info.MaxWeight > 0 {
			list = append(list, Capacity{Bytes: scale(info.MaxWeight, f)})
		} else if info.Capacity > 0 {
			list = append(list, Capacity{Entries: scale(info.Capacity, f)})
		}
	}
	if list != nil {
		return list
	}
	for _, p := range []float64{1, 2, 5, 10, 25, 50} {
		list = append(list, Capacity{Percent: p})
	}
	return list
}

// scale returns n times f, rounded to a usable capacity.
func scale(n int64, f float64) int64 {
	return int64(min(max(1, math.Round(float64(n)*f)), maxCapacity))
}
