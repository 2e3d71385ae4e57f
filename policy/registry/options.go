package registry

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/winnowcache/winnow/policy"
)

// builder makes a policy from settings of the form key=value.
type builder func(settings []string) policy.Factory

// param is one key, and the way from its value to an option of type O.
type param[O any] struct {
	key   string
	want  string // what a value must be
	parse func(value string) (o O, ok bool)
}

func plain(construct func() policy.Factory) builder {
	return func(settings []string) policy.Factory {
		if len(settings) > 0 {
			return policy.Invalid(errors.New("it takes no options"))
		}
		return construct()
	}
}

func with[O any](construct func(...O) policy.Factory, params ...param[O]) builder {
	keys := make([]string, len(params))
	for i, p := range params {
		keys[i] = p.key
	}
	return func(settings []string) policy.Factory {
		var options []O
		for _, setting := range settings {
			key, value, _ := strings.Cut(setting, "=")
			i := slices.Index(keys, key)
			if i < 0 {
				return policy.Invalid(fmt.Errorf("unknown option %q; choose from %s", key, strings.Join(keys, ", ")))
			}
			o, ok := params[i].parse(value)
			if !ok {
				return policy.Invalid(fmt.Errorf("option %s needs %s, not %q", key, params[i].want, value))
			}
			options = append(options, o)
		}
		return construct(options...)
	}
}

func key[T bool | int | uint64 | float64 | time.Duration, O any](name string, option func(T) O) param[O] {
	var want string
	var parse func(string) (any, error)
	switch any(*new(T)).(type) {
	case bool:
		want, parse = "true or false", func(s string) (any, error) { return strconv.ParseBool(s) }
	case int:
		want, parse = "a whole number", func(s string) (any, error) { return strconv.Atoi(s) }
	case uint64:
		want, parse = "a whole number from 0", func(s string) (any, error) { return strconv.ParseUint(s, 10, 64) }
	case float64:
		want, parse = "a number", func(s string) (any, error) { return strconv.ParseFloat(s, 64) }
	case time.Duration:
		want, parse = "a duration such as 30s", func(s string) (any, error) { return time.ParseDuration(s) }
	}
	return param[O]{name, want, func(text string) (O, bool) {
		value, err := parse(text)
		return option(value.(T)), err == nil
	}}
}

// either is a key whose value may take one of two forms.
func either[O any](first, second param[O]) param[O] {
	return param[O]{first.key, first.want + " or " + second.want, func(text string) (O, bool) {
		if o, ok := first.parse(text); ok {
			return o, true
		}
		return second.parse(text)
	}}
}
