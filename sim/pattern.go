package sim

import (
	"fmt"
	"regexp"
	"slices"
)

// readPattern reads any log, with a regular expression's groups as its fields.
func (t *Trace) readPattern(in *lines, o ReadOptions) error {
	pattern, err := regexp.Compile(o.KeyPattern)
	if err != nil {
		return fmt.Errorf("--key-pattern: %w", err)
	}
	names := slices.Clone(pattern.SubexpNames())
	if !slices.Contains(names, "key") && o.KeyColumn == "" {
		key := 1 + slices.Index(names[1:], "")
		if key == 0 && len(names) > 1 {
			return fmt.Errorf("--key-pattern has the groups %q, and none is named key or left unnamed", names[1:])
		}
		names[key] = "key"
	}
	groups := make([][]byte, len(names))
	for i, name := range names {
		groups[i] = []byte(name)
	}
	// A line that does not match is one with no key, and there may be any number of those.
	parse := func(dst []field, text []byte) ([]field, bool) {
		for i, value := range pattern.FindSubmatch(text) {
			// Alternatives may each have a group of the same name.
			taken := func(f field) bool { return string(f.name) == names[i] && len(f.value) > 0 }
			if names[i] != "" && !slices.ContainsFunc(dst, taken) {
				dst = append(dst, field{groups[i], value})
			}
		}
		return dst, true
	}
	return t.readLog(in, layout{format: Pattern, parse: parse}, o)
}
