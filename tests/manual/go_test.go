package manual

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const module = "github.com/winnowcache/winnow"

var (
	packageClause = regexp.MustCompile(`(?m)^package `)
	hiddenPackage = regexp.MustCompile(`(^|/)(internal|vendor)(/|$)`)
)

// packagesByName lists what a fragment may use without importing it. Of two packages
// with one name, ours wins, and then the one with the shorter path.
func packagesByName(t *testing.T) map[string]string {
	list, err := execute(t, root, "go", "list", "-buildvcs=false", "-deps", "-f", "{{.Name}} {{.ImportPath}}", "std", "./...")
	require.NoError(t, err)
	rank := func(path string) int { return len(strings.TrimPrefix(path, module)) }
	packages := map[string]string{}
	for line := range strings.Lines(list) {
		name, path, _ := strings.Cut(strings.TrimSpace(line), " ")
		if old, ok := packages[name]; !hiddenPackage.MatchString(path) && (!ok || rank(path) < rank(old)) {
			packages[name] = path
		}
	}
	return packages
}

func writeTemp(t *testing.T, dir, name, text string) string {
	path := filepath.Join(dir, name)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// checkProgram builds and runs a block that is a whole program. Next is the block after it.
func checkProgram(t *testing.T, b, next block) error {
	source := directive(b, 0) + b.text
	if _, err := parse(source); err != nil || !b.builds() {
		return err
	}
	dir := t.TempDir()
	binary := filepath.Join(dir, "program.exe")
	if err := build(t, binary, writeTemp(t, dir, "main.go", source)); err != nil || !b.runs() {
		return err
	}
	printed, err := execute(t, dir, binary)
	if err != nil {
		return fmt.Errorf("%v: %w", b, err)
	}
	if next.marker == "output" && printed != next.text {
		return fmt.Errorf("%v: the program prints:\n%s", next, printed)
	}
	return nil
}

// checkGo builds the pages' fragments as one program, and runs each in a process of its own.
func checkGo(t *testing.T, pages ...page) error {
	prelude, err := os.ReadFile("testdata/prelude.go")
	require.NoError(t, err)
	parsed, err := parse(string(prelude))
	require.NoError(t, err)
	g := generator{packages: packagesByName(t)}
	g.prelude, _ = declared(parsed)

	dir := t.TempDir()
	files := []string{writeTemp(t, dir, "prelude.go", string(prelude))}
	var faults []error
	var all []block
	for n, p := range pages {
		var fragments []block
		for i, b := range p.blocks {
			switch {
			case b.language != "go":
			case packageClause.MatchString(b.text):
				faults = append(faults, checkProgram(t, b, p.blocks[min(i+1, len(p.blocks)-1)]))
			default:
				fragments = append(fragments, b)
			}
		}
		source, err := g.file(p.path, fragments)
		if err != nil {
			faults = append(faults, err)
			continue
		}
		files = append(files, writeTemp(t, dir, fmt.Sprintf("page%d.go", n), source))
		all = append(all, fragments...)
	}

	binary := filepath.Join(dir, "fragments.exe")
	if err := build(t, binary, files...); err != nil {
		return errors.Join(append(faults, err)...)
	}
	for _, b := range all {
		if !b.runs() {
			continue
		}
		if _, err := execute(t, t.TempDir(), binary, b.String()); err != nil {
			faults = append(faults, fmt.Errorf("%v: %w", b, err))
		}
	}
	return errors.Join(faults...)
}

func TestGoBlocksCompileAndRun(t *testing.T) {
	pages := manual(t)
	t.Parallel()
	if err := checkGo(t, pages...); err != nil {
		t.Error(err)
	}
}

// sample makes a page that has one block, whose text starts on line 2.
func sample(t *testing.T, path, info, text string) page {
	p, err := parsePage(path, "```"+info+"\n"+text+"\n```\n")
	require.NoError(t, err)
	return p
}

func TestBrokenGoIsReportedWithItsPageAndLine(t *testing.T) {
	manual(t)
	t.Parallel()
	err := checkGo(t,
		sample(t, "syntax.md", "go nobuild=module", "n := 1\n..."),
		sample(t, "types.md", "go norun=server", "cache.Clear()\n\ncache.Fill()"),
	)
	assert.ErrorContains(t, err, "syntax.md:3")
	assert.ErrorContains(t, err, "types.md:4: cache.Fill undefined")

	program, err := parsePage("prints.md", "```go\npackage main\nfunc main() {}\n```\n```text output\nhello\n```")
	require.NoError(t, err)
	err = checkGo(t, program, sample(t, "fails.md", "go", "err := cache.Resize(-1)"))
	assert.ErrorContains(t, err, "prints.md:6")
	assert.ErrorContains(t, err, "fails.md:2")
}
