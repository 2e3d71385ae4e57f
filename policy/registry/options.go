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
	parse func(value string) (O, error)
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
			o, err := params[i].parse(value)
			if err != nil {
				return policy.Invalid(err)
			}
			options = append(options, o)
		}
		return construct(options...)
	}
}

func key[T bool | int | uint64 | float64 | time.Duration, O any](name string, option func(T) O) param[O] {
	return param[O]{name, func(text string) (o O, err error) {
		var value T
		var want string
		switch v := any(&value).(type) {
		case *bool:
			want = "true or false"
			*v, err = strconv.ParseBool(text)
		case *int:
			want = "a whole number"
			*v, err = strconv.Atoi(text)
		case *uint64:
			want = "a whole number from 0"
			*v, err = strconv.ParseUint(text, 10, 64)
		case *float64:
			want = "a number"
			*v, err = strconv.ParseFloat(text, 64)
		case *time.Duration:
			want = "a duration such as 30s"
			*v, err = time.ParseDuration(text)
		}
		if err != nil {
			return o, fmt.Errorf("option %s needs %s, not %q", name, want, text)
		}
		return option(value), nil
	}}
}
