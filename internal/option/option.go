// Package option applies and checks the options of the built-in policies.
package option

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/winnowcache/winnow/policy"
)

// Check is an option's name, and what is wrong with its value, if anything.
type Check struct{ Name, Problem string }

// New returns an option that makes a change to a configuration, and has the verdict of
// a check.
func New[C any](check Check, change func(*C)) func(*C) Check {
	return func(c *C) Check {
		change(c)
		return check
	}
}

// Any is the check of an option for which every value will do.
func Any(name string) Check { return Check{Name: name} }

// Between checks that v is from low to high, which NaN is not.
func Between[T cmp.Ordered](name string, v, low, high T) Check {
	if v >= low && v <= high {
		return Check{Name: name}
	}
	return Check{name, fmt.Sprintf("is %v; it must be from %v to %v", v, low, high)}
}

// Share checks that v is a proper part of a whole.
func Share(name string, v float64) Check {
	if v > 0 && v < 1 {
		return Check{Name: name}
	}
	return Check{name, fmt.Sprintf("is %v; it must be above 0 and below 1", v)}
}

// History checks a multiple of the capacity for which evicted keys are remembered.
func History(name string, v float64) Check { return Between(name, v, 0, 16) }

// Positive checks that d is above zero.
func Positive(name string, d time.Duration) Check {
	if d > 0 {
		return Check{Name: name}
	}
	return Check{name, fmt.Sprintf("is %v; it must be above 0", d)}
}

// Apply runs the options on config. It fails if one has a bad value, or is not
// among those that the named policy accepts.
func Apply[C any, O ~func(*C) Check](name string, config *C, options []O, accepted ...string) error {
	for _, o := range options {
		if o == nil {
			return fmt.Errorf("%s: an option is nil", name)
		}
		switch check := o(config); {
		case !slices.Contains(accepted, check.Name):
			return fmt.Errorf("%s: option %s is for another policy", name, check.Name)
		case check.Problem != "":
			return fmt.Errorf("%s: option %s %s", name, check.Name, check.Problem)
		}
	}
	return nil
}

// Factory returns spec, or a factory that fails if err is not nil.
func Factory(spec policy.Spec, err error) policy.Factory {
	if err != nil {
		return policy.Invalid(err)
	}
	return spec
}

// Scale returns factor times capacity, rounded down, and no more than an int
// holds on every platform.
func Scale(factor float64, capacity int) int {
	return int(min(factor*float64(capacity), 1<<31-1))
}
