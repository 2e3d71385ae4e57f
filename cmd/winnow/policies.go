package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/winnowcache/winnow/policy/registry"
	"github.com/winnowcache/winnow/sim"
)

func newPoliciesCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "policies",
		Short: "List the names of the eviction policies",
		Long: `List the names that --policy takes, one a line.

Options may follow a name, each after a colon, as in lru-k:k=3. belady is the
offline optimum, which only sim can run. docs/policies.md describes the others.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), strings.Join(append(registry.Names(), sim.Belady), "\n"))
			return err
		},
	}
}
