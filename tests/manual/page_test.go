package manual

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// A page is a Markdown file.
type page struct {
	path   string   // from the root, with slashes
	prose  []string // its lines, with those of the blocks left empty
	blocks []block
}

// A block is a fenced piece of code.
type block struct {
	page     string
	line     int // of the first line of text
	language string
	marker   string
	text     string
}

func (b block) String() string { return fmt.Sprintf("%s:%d", b.page, b.line) }
func (b block) builds() bool   { return !strings.HasPrefix(b.marker, "nobuild=") }
func (b block) runs() bool     { return b.marker == "" }

var (
	fence       = regexp.MustCompile("^( *)(```+) *(\\S*) *(.*)$")
	knownMarker = regexp.MustCompile(`^((norun|nobuild)=(slow|network|server|input|module|setup))?$`)
)

func parsePage(path, text string) (page, error) {
	p := page{path: path, prose: strings.Split(strings.ReplaceAll(text, "\r\n", "\n"), "\n")}
	for i := 0; i < len(p.prose); i++ {
		open := fence.FindStringSubmatch(p.prose[i])
		if open == nil {
			continue
		}
		b := block{page: path, line: i + 2, language: open[3], marker: open[4]}
		if (b.language == "go" || b.language == "sh") && !knownMarker.MatchString(b.marker) {
			return p, fmt.Errorf("%v: unknown marker %q", b, b.marker)
		}
		p.prose[i] = ""
		for i++; i < len(p.prose) && strings.TrimSpace(p.prose[i]) != open[2]; i++ {
			b.text += strings.TrimPrefix(p.prose[i], open[1]) + "\n"
			p.prose[i] = ""
		}
		if i == len(p.prose) {
			return p, fmt.Errorf("%v: the block is not closed", b)
		}
		p.prose[i] = ""
		p.blocks = append(p.blocks, b)
	}
	return p, nil
}

// root is the repository's folder.
var root, _ = filepath.Abs(filepath.Join("..", ".."))

func readPage(t *testing.T, path string) page {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(root, path))
	require.NoError(t, err)
	p, err := parsePage(path, string(text))
	require.NoError(t, err)
	return p
}

// manual returns every page.
func manual(t *testing.T) (pages []page) {
	t.Helper()
	if testing.Short() {
		t.Skip("the manual is not tested with -short")
	}
	// Listing every folder makes go test drop its cached result when any code changes.
	sources(t, root, ".go", true)
	docs, err := fs.Glob(os.DirFS(root), "docs/*.md")
	require.NoError(t, err)
	require.NotEmpty(t, docs)
	for _, path := range append(docs, "README.md", "CONTRIBUTING.md") {
		pages = append(pages, readPage(t, path))
	}
	return pages
}

// sources joins the files of a folder whose names end in suffix.
func sources(t *testing.T, dir, suffix string, recurse bool) string {
	t.Helper()
	entries, _ := os.ReadDir(dir) // A missing folder has no sources.
	var all strings.Builder
	for _, e := range entries {
		path := filepath.Join(dir, e.Name())
		switch {
		case strings.HasPrefix(e.Name(), "."):
		case e.IsDir() && recurse:
			all.WriteString(sources(t, path, suffix, true))
		case strings.HasSuffix(path, suffix):
			text, err := os.ReadFile(path)
			require.NoError(t, err)
			all.Write(text)
		}
	}
	return all.String()
}

// patience ends a command that hangs. It is not a target for speed.
const patience = 3 * time.Minute

// execute runs a program, with Go's downloads turned off, and returns what it prints.
func execute(t *testing.T, dir string, words ...string) (string, error) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, words[0], words[1:]...)
	cmd.Dir, cmd.WaitDelay = dir, time.Second
	cmd.Env = append(cmd.Environ(), "GOPROXY=off", "GOWORK=off")
	var out, complaints strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &complaints
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("%w\n%s%s", err, &out, &complaints)
	}
	return out.String(), nil
}

// build compiles a package, or a list of files, against the repository's module.
func build(t *testing.T, binary string, targets ...string) error {
	// -e reports every error. The other flags make the build quicker.
	words := []string{"go", "build", "-buildvcs=false", "-gcflags=-e -N -l", "-ldflags=-s -w", "-o", binary}
	_, err := execute(t, root, append(words, targets...)...)
	return err
}
