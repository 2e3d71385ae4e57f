// Package registry turns a name into a policy, for configuration files and
// command lines. Importing it links every built-in policy.
package registry

import (
	"fmt"
	"strings"

	"github.com/winnowcache/winnow/policy"
)

// Names returns the name of every policy, grouped by family.
func Names() []string {
	names := make([]string, len(policies))
	for i, p := range policies {
		names[i] = p.name
	}
	return names
}

// Lookup returns the policy with the given name, in any case. Options may follow
// the name, each after a colon, as in "lru-k:k=3:history=2". The policy reports
// the whole text, in lower case, as its name.
func Lookup(name string) (policy.Factory, error) {
	text := strings.ToLower(strings.TrimSpace(name))
	parts := strings.Split(text, ":")
	for _, p := range policies {
		if p.name != parts[0] {
			continue
		}
		spec, err := p.build(parts[1:]).Describe()
		if err != nil {
			return nil, fmt.Errorf("policy %q: %w", name, err)
		}
		spec.Name = text
		return spec, nil
	}
	return nil, fmt.Errorf("unknown policy %q; choose from %s", name, strings.Join(Names(), ", "))
}
