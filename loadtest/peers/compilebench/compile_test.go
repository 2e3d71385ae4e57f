package compilebench

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const shapes = 8

// compile builds a package that makes a cache for each of n value types, and returns the
// processor time that this took.
func compile(b *testing.B, path, constructor string, n int) time.Duration {
	var source strings.Builder
	fmt.Fprintf(&source, "package user\nimport cache %q\nconst Unique = %d\n", path, time.Now().UnixNano())
	for i := range n {
		fmt.Fprintf(&source, "func New%d() any { c, _ := "+constructor+"; return c }\n", i, fmt.Sprintf("string, [%d]int", i+1))
	}
	file := filepath.Join(b.TempDir(), "user.go")
	require.NoError(b, os.WriteFile(file, []byte(source.String()), 0o600))
	build := exec.CommandContext(b.Context(), "go", "build", file)
	out, err := build.CombinedOutput()
	require.NoError(b, err, "%s", out)
	return build.ProcessState.UserTime() + build.ProcessState.SystemTime()
}

// BenchmarkInstantiate reports the processor time for one more pair of key and value types.
func BenchmarkInstantiate(b *testing.B) {
	caches := [][2]string{
		{"github.com/winnowcache/winnow", "cache.New(cache.Config[%s]{})"},
		{"github.com/maypok86/otter/v2", "cache.New(&cache.Options[%s]{})"},
	}
	var took [2]time.Duration
	for _, c := range caches {
		compile(b, c[0], c[1], 1) // builds the library itself
	}
	for b.Loop() {
		for i, c := range caches {
			took[i] += compile(b, c[0], c[1], 1+shapes) - compile(b, c[0], c[1], 1)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(took[0].Seconds()/shapes/float64(b.N), "s/type")
	b.ReportMetric(float64(took[0])/float64(took[1]), "winnow/otter")
}
