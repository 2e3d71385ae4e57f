// Command winnow-soak puts caches under random concurrent abuse, and exits with
// status 1 if one breaks a guarantee. docs/testing.md says what it checks.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"time"

	"github.com/spf13/cobra"

	"github.com/winnowcache/winnow/internal/tools/soak"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	context.AfterFunc(ctx, stop) // A second interrupt does not wait for the lap.
	if command().ExecuteContext(ctx) != nil {
		os.Exit(1)
	}
}

func command() *cobra.Command {
	o := soak.Options{Steps: 3000, Patience: time.Minute}
	var names []string
	cmd := &cobra.Command{
		Use:          "winnow-soak",
		Short:        "Check the cache's guarantees under random concurrent abuse",
		Args:         cobra.NoArgs,
		SilenceUsage: true,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if o.Duration < 0 {
				return errors.New("--duration is negative")
			}
			if o.Policies, err = soak.Policies(names...); err != nil {
				return err
			}
			o.Progress = cmd.ErrOrStderr()
			report, err := soak.Run(cmd.Context(), o)
			if err != nil {
				return fmt.Errorf("seed %d: %w", o.Seed, err)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%vpolicies    %d\nno violation with seed %d\n", report, len(o.Policies), o.Seed)
			return nil
		},
	}
	cmd.Flags().DurationVar(&o.Duration, "duration", 10*time.Second, "the least time to run for")
	cmd.Flags().Uint64Var(&o.Seed, "seed", 1, "fixes the settings and the calls, but not how they interleave")
	cmd.Flags().StringSliceVar(&names, "policy", nil, "policies to test (default all)")
	return cmd
}
