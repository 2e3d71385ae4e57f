package manual

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	link        = regexp.MustCompile(`\[([^\]]*)\]\(([^)\s]+)\)`)
	codeSpan    = regexp.MustCompile("`[^`]*`")
	heading     = regexp.MustCompile(`^#+ +(.*)`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
	testName    = regexp.MustCompile("`((?:Test|Benchmark|Fuzz)[A-Z]\\w*)`")
)

// anchors returns the names that GitHub gives a page's headings.
func anchors(p page) (names []string) {
	seen := map[string]int{}
	for _, line := range p.prose {
		if m := heading.FindStringSubmatch(line); m != nil {
			name := punctuation.ReplaceAllString(link.ReplaceAllString(m[1], "$1"), "")
			name = strings.ReplaceAll(strings.ToLower(name), " ", "-")
			if seen[name]++; seen[name] > 1 {
				name = fmt.Sprintf("%s-%d", name, seen[name]-1)
			}
			names = append(names, name)
		}
	}
	return names
}

func brokenLinks(t *testing.T, p page) (broken []string) {
	for i, line := range p.prose {
		for _, m := range link.FindAllStringSubmatch(codeSpan.ReplaceAllString(line, ""), -1) {
			if strings.Contains(m[2], ":") { // It leads out of the repository.
				continue
			}
			file, anchor, _ := strings.Cut(m[2], "#")
			target, found := p, true
			if file != "" {
				file = path.Join(path.Dir(p.path), file)
				_, err := os.Stat(filepath.Join(root, file))
				if found = err == nil; found && anchor != "" {
					target = readPage(t, file)
				}
			}
			if !found || anchor != "" && !slices.Contains(anchors(target), anchor) {
				broken = append(broken, fmt.Sprintf("%s:%d: %s", p.path, i+1, m[2]))
			}
		}
	}
	return broken
}

func TestLinksResolve(t *testing.T) {
	for _, p := range manual(t) {
		for _, broken := range brokenLinks(t, p) {
			t.Errorf("%s leads nowhere", broken)
		}
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	p, err := parsePage("docs/page.md", "# A `B`, c\n[ok](#a-b-c) [ok](../LICENSE) `f[T](x)`\n[a](gone.md) [b](../README.md#gone) [c](#gone)")
	require.NoError(t, err)
	assert.Equal(t, []string{"docs/page.md:3: gone.md", "docs/page.md:3: ../README.md#gone", "docs/page.md:3: #gone"}, brokenLinks(t, p))
}

func TestNamedTestsExist(t *testing.T) {
	pages := manual(t)
	tests := sources(t, root, "_test.go", true)
	for _, p := range pages {
		for i, line := range p.prose {
			for _, m := range testName.FindAllStringSubmatch(line, -1) {
				if !strings.Contains(tests, "\nfunc "+m[1]+"(") {
					t.Errorf("%s:%d: there is no %s", p.path, i+1, m[1])
				}
			}
		}
	}
}
