package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func run(args ...string) (string, error) {
	var out strings.Builder
	cmd := command()
	cmd.SetArgs(args)
	cmd.SetOut(&out)
	cmd.SetErr(&out)
	err := cmd.Execute()
	return out.String(), err
}

func TestARunPrintsItsSummary(t *testing.T) {
	out, err := run("--duration", "0", "--seed", "7", "--policy", "adaptive")
	require.NoError(t, err)
	assert.Contains(t, out, "5 laps, 6 caches")
	assert.Contains(t, out, "no violation with seed 7")
}

func TestBadFlagsAreNamed(t *testing.T) {
	_, err := run("--duration", "-1s")
	assert.ErrorContains(t, err, "--duration")
	_, err = run("--policy", "nonesuch")
	assert.ErrorContains(t, err, "nonesuch")
}
