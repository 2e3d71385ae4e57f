package soak

import (
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/policy/registry"
)

// Policies looks up the named policies, or all of them if there are no names.
func Policies(names ...string) ([]policy.Factory, error) {
	if len(names) == 0 {
		names = registry.Names()
	}
	factories := make([]policy.Factory, len(names))
	for i, name := range names {
		var err error
		if factories[i], err = registry.Lookup(name); err != nil {
			return nil, err
		}
	}
	return factories, nil
}
