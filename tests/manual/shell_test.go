package manual

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A command is one program and its arguments.
type command struct {
	line  int
	words []string
}

var (
	shellWord  = regexp.MustCompile(`\\\n|\n|#.*|&&|[|;]|(?:'[^']*'|"[^"]*"|[^\s'"|;])+`)
	quoted     = regexp.MustCompile(`'([^']*)'|"([^"]*)"`)
	assignment = regexp.MustCompile(`^[A-Z_]+=`)
	testFunc   = regexp.MustCompile(`(?m)^func ((?:Test|Benchmark|Fuzz|Example)\w*)\(`)
)

// commands splits a block. It is plain if it can be run without a shell.
func commands(b block) (list []command, plain bool) {
	plain = true
	c := command{line: b.line}
	for _, at := range shellWord.FindAllStringIndex(b.text, -1) {
		switch word := b.text[at[0]:at[1]]; {
		case word == "\\\n" || word[0] == '#':
		case word == "\n" || word == "&&" || word == ";" || word == "|":
			plain = plain && word != "|"
			if len(c.words) > 0 {
				list = append(list, c)
			}
			c = command{line: b.line + strings.Count(b.text[:at[1]], "\n")}
		case len(c.words) == 0 && assignment.MatchString(word):
			plain = false
		default:
			plain = plain && !strings.ContainsAny(quoted.ReplaceAllString(word, ""), "<>&$*")
			c.words = append(c.words, quoted.ReplaceAllString(word, "$1$2"))
		}
	}
	return list, plain
}

// A shell checks and runs commands.
type shell struct {
	t        *testing.T
	binaries map[string]string // by the folder of their source
	goFlags  string            // the help that lists the flags of go test
}

func newShell(t *testing.T) *shell {
	s := &shell{t: t, binaries: map[string]string{}}
	for _, topic := range []string{"testflag", "build"} {
		help, err := execute(t, root, "go", "help", topic)
		require.NoError(t, err)
		s.goFlags += help
	}
	return s
}

// An action runs a command that has been checked. It is nil if the command is not ours to run.
type action func(scratch string) error

func (s *shell) action(dir string, words ...string) action {
	return func(scratch string) error {
		if dir != "" {
			scratch = dir
		}
		_, err := execute(s.t, scratch, words...)
		return err
	}
}

func (s *shell) checkBlock(b block) error {
	list, plain := commands(b)
	dir := root
	var actions []action
	for _, c := range list {
		at := func(err error) error { return fmt.Errorf("%s:%d: %w", b.page, c.line, err) }
		run, err := s.check(&dir, c.words)
		if err != nil {
			return at(err)
		}
		if b.runs() && (run == nil || !plain) {
			return at(errors.New("this cannot be run here, so its block needs a norun marker"))
		}
		actions = append(actions, func(scratch string) error {
			if err := run(scratch); err != nil {
				return at(err)
			}
			return nil
		})
	}
	if !b.runs() {
		return nil
	}
	scratch := s.t.TempDir()
	for _, run := range actions {
		if err := run(scratch); err != nil {
			return err
		}
	}
	return nil
}

func (s *shell) check(dir *string, words []string) (action, error) {
	switch {
	case words[0] == "cd" && len(words) == 2:
		*dir = filepath.Join(*dir, words[1])
		_, err := os.Stat(*dir)
		return func(string) error { return nil }, err
	case words[0] == "winnow":
		return s.checkProgram(filepath.Join(root, "cmd", "winnow"), words[1:])
	case words[0] == "go" && len(words) > 3 && words[1] == "-C":
		if filepath.IsAbs(words[2]) { // It stands for the reader's clone.
			return s.checkGo(root, words[3], words[4:])
		}
		return s.checkGo(filepath.Join(*dir, words[2]), words[3], words[4:])
	case words[0] == "go" && len(words) > 1:
		return s.checkGo(*dir, words[1], words[2:])
	case words[0][0] == '.':
		_, err := os.Stat(filepath.Join(*dir, words[0]))
		return nil, err
	}
	return nil, nil
}

func (s *shell) checkGo(dir, verb string, args []string) (action, error) {
	if !slices.Contains([]string{"run", "test", "build", "install", "vet"}, verb) {
		return nil, nil
	}
	var tests string
	whole := false
	for i, arg := range args {
		if strings.HasPrefix(arg, module) && strings.Contains(arg, "@") {
			return nil, fmt.Errorf("%s cannot be fetched, because the module is not published", arg)
		}
		if arg != "." && !strings.HasPrefix(arg, "./") {
			continue
		}
		folder, recurse := strings.CutSuffix(arg, "/...")
		folder, whole = filepath.Join(dir, folder), whole || recurse
		if sources(s.t, folder, ".go", recurse) == "" {
			return nil, fmt.Errorf("there is no package %s", arg)
		}
		if verb == "run" {
			return s.checkProgram(folder, args[i+1:])
		}
		tests += sources(s.t, folder, "_test.go", recurse)
	}
	if verb != "test" {
		return nil, nil
	}
	// Running every test would run this one again.
	if err := s.checkTestFlags(tests, args); err != nil || whole {
		return nil, err
	}
	return s.action(dir, append([]string{"go", "test"}, args...)...), nil
}

// flags returns the flags among args, each with what may be its value.
func flags(args []string) map[string]string {
	found := map[string]string{}
	for i, arg := range args {
		if name := strings.TrimLeft(arg, "-"); name != arg && name != "" {
			name, value, joined := strings.Cut(name, "=")
			if !joined && i+1 < len(args) {
				value = args[i+1]
			}
			found[name] = value
		}
	}
	return found
}

func (s *shell) checkTestFlags(tests string, args []string) error {
	kinds := map[string]string{"run": "Test|Example|Fuzz", "bench": "Benchmark", "fuzz": "Fuzz"}
	for name, value := range flags(args) {
		library, _, dotted := strings.Cut(name, ".") // as in -rapid.seed
		known := regexp.MustCompile(`\t-`+regexp.QuoteMeta(name)+`\s`).MatchString(s.goFlags) ||
			strings.Contains(tests, `"`+name+`"`) || dotted && strings.Contains(tests, "/"+library+`"`)
		if !known {
			return fmt.Errorf("go test has no flag -%s", name)
		}
		if kinds[name] == "" || value == "^$" {
			continue
		}
		top, _, _ := strings.Cut(value, "/")
		pattern, err := regexp.Compile(top)
		if err != nil {
			return err
		}
		kind := regexp.MustCompile("^(" + kinds[name] + ")")
		if !slices.ContainsFunc(testFunc.FindAllStringSubmatch(tests, -1), func(m []string) bool {
			return kind.MatchString(m[1]) && pattern.MatchString(m[1])
		}) {
			return fmt.Errorf("-%s %s matches nothing", name, value)
		}
	}
	return nil
}

// checkProgram has one of our commands parse its arguments, by asking it for help.
func (s *shell) checkProgram(folder string, args []string) (action, error) {
	source := sources(s.t, folder, ".go", false)
	if !strings.Contains(source, "\npackage main\n") && !strings.HasPrefix(source, "package main\n") {
		return nil, fmt.Errorf("%s is not a command; a block starts at the root, so it may need a cd", folder)
	}
	if strings.HasPrefix(folder, filepath.Join(root, "loadtest", "peers")) {
		// Building that module may need downloads, so look for the flags in its source.
		for name := range flags(args) {
			if !strings.Contains(source, `"`+name+`", `) {
				return nil, fmt.Errorf("%s has no flag -%s", folder, name)
			}
		}
		return nil, nil
	}
	if s.binaries[folder] == "" {
		binary := filepath.Join(s.t.TempDir(), "command.exe")
		require.NoError(s.t, build(s.t, binary, folder))
		s.binaries[folder] = binary
	}
	words := append([]string{s.binaries[folder]}, args...)
	_, err := execute(s.t, s.t.TempDir(), append(slices.Clone(words), "--help")...)
	return s.action("", words...), err
}

func TestCommands(t *testing.T) {
	pages := manual(t)
	t.Parallel()
	s := newShell(t)
	for _, p := range pages {
		for _, b := range p.blocks {
			if b.language != "sh" {
				continue
			}
			if err := s.checkBlock(b); err != nil {
				t.Error(err)
			}
		}
	}

	t.Run("a broken one is reported with its page and line", func(t *testing.T) {
		for text, want := range map[string]string{
			"cd nowhere":                                "nowhere",
			"go run ./cmd/nothing":                      "no package",
			"go run .":                                  "not a command",
			"winnow simulate":                           "unknown command",
			"winnow policies --budget 1s":               "unknown flag",
			"winnow sim missing.log":                    "missing.log",
			"go test ./tests -run 'No Such'":            "matches nothing",
			"go test ./tests -bench Model":              "matches nothing",
			"go test ./tests -quick":                    "no flag",
			"go -C loadtest/peers run . -fast":          "no flag",
			"go install " + module + "/cmd/winnow@main": "not published",
			"go test ./...":                             "needs a norun marker",
			"winnow policies | sort":                    "needs a norun marker",
			"git status":                                "needs a norun marker",
		} {
			err := s.checkBlock(sample(t, "page.md", "sh", "# a comment\n"+text).blocks[0])
			assert.ErrorContains(t, err, "page.md:3: ", text)
			assert.ErrorContains(t, err, want, text)
		}
	})
}
