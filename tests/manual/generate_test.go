package manual

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/scanner"
	"go/token"
	"iter"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// A lexeme is a token of Go, and where it starts.
type lexeme struct {
	offset int
	kind   token.Token
	text   string
}

func lex(text string) iter.Seq[lexeme] {
	return func(yield func(lexeme) bool) {
		file := token.NewFileSet().AddFile("", -1, len(text))
		var s scanner.Scanner
		s.Init(file, []byte(text), nil, 0)
		for {
			pos, kind, literal := s.Scan()
			if kind == token.EOF || !yield(lexeme{file.Offset(pos), kind, literal}) {
				return
			}
		}
	}
}

// A piece is one declaration or statement of a fragment.
type piece struct {
	directive string // makes the compiler report the page and line
	text      string
	declares  bool // It belongs outside any function.
}

func directive(b block, offset int) string {
	line := b.line + strings.Count(b.text[:offset], "\n")
	return fmt.Sprintf("\n//line %s:%d\n", filepath.Join(root, b.page), line)
}

func split(b block) (pieces []piece) {
	var first *lexeme
	depth := 0
	cut := func(end int) {
		declares := first.kind == token.IMPORT || first.kind == token.TYPE || first.kind == token.FUNC
		pieces = append(pieces, piece{directive(b, first.offset), b.text[first.offset:end], declares})
		first = nil
	}
	for l := range lex(b.text) {
		if first == nil {
			first = &l
		}
		switch l.kind {
		case token.LPAREN, token.LBRACE, token.LBRACK:
			depth++
		case token.RPAREN, token.RBRACE, token.RBRACK:
			depth--
		case token.SEMICOLON:
			if depth == 0 && l.text == "\n" {
				cut(l.offset)
			}
		}
	}
	if first != nil {
		cut(len(b.text))
	}
	return pieces
}

func parse(source string) (*ast.File, error) {
	return parser.ParseFile(token.NewFileSet(), "", source, 0)
}

func (p piece) parse() (*ast.File, error) {
	if p.declares {
		return parse("package p" + p.directive + p.text)
	}
	return parse("package p; func _() {" + p.directive + p.text + "\n}")
}

// statement returns the piece with what a fragment may leave out: a use of each
// value, and a check of err.
func (p piece) statement(parsed *ast.File) string {
	text := p.text
	var names []*ast.Ident
	switch s := parsed.Decls[0].(*ast.FuncDecl).Body.List[0].(type) {
	case *ast.ExprStmt:
		if _, ok := s.X.(*ast.CompositeLit); ok {
			text = "_ = " + text
		}
	case *ast.DeclStmt:
		for _, spec := range s.Decl.(*ast.GenDecl).Specs {
			names = append(names, spec.(*ast.ValueSpec).Names...)
		}
	case *ast.AssignStmt:
		for _, left := range s.Lhs {
			if name, ok := left.(*ast.Ident); ok {
				names = append(names, name)
			}
		}
	}
	for _, name := range names {
		switch name.Name {
		case "_":
		case "err":
			text += "\nif err != nil { return err }"
		default:
			text += "\n_ = " + name.Name
		}
	}
	return p.directive + text
}

// declared returns the names that a file declares, and those that it only uses.
func declared(file *ast.File) (own, free []string) {
	for _, name := range file.Unresolved {
		free = append(free, name.Name)
	}
	return slices.Collect(maps.Keys(file.Scope.Objects)), free
}

// rename puts the prefix before each use of the names, except after a dot.
func rename(source, prefix string, names []string) string {
	var out strings.Builder
	done, previous := 0, token.ILLEGAL
	for l := range lex(source) {
		if l.kind == token.IDENT && previous != token.PERIOD && slices.Contains(names, l.text) {
			out.WriteString(source[done:l.offset] + prefix)
			done = l.offset
		}
		previous = l.kind
	}
	return out.String() + source[done:]
}

// A generator turns pages into files of one package, beside the prelude.
type generator struct {
	prelude  []string          // the names that it declares
	packages map[string]string // import paths by package name
}

// file returns a page's fragments as Go. All pages share a package, so each name that
// is a page's own gets the page's name as a prefix.
func (g generator) file(pagePath string, fragments []block) (string, error) {
	prefix := strings.ReplaceAll(strings.TrimSuffix(path.Base(pagePath), ".md"), "-", "_") + "_"
	var own []string
	for _, name := range g.prelude {
		if name, ok := strings.CutPrefix(name, prefix); ok {
			own = append(own, name)
		}
	}
	packages := maps.Clone(g.packages)
	var imports, body string
	for _, b := range fragments {
		var statements string
		for _, p := range split(b) {
			parsed, err := p.parse()
			switch {
			case err != nil:
				return "", err
			case !b.builds():
			case len(parsed.Imports) > 0:
				for _, spec := range parsed.Imports {
					importPath, _ := strconv.Unquote(spec.Path.Value) // It has parsed.
					name := path.Base(importPath)
					if spec.Name != nil {
						name = spec.Name.Name
					}
					imports += p.directive + "import _ " + spec.Path.Value
					if name != "_" {
						own, packages[prefix+name] = append(own, name), importPath
					}
				}
			case p.declares:
				names, _ := declared(parsed)
				own, body = append(own, names...), body+p.directive+p.text
			default:
				statements += p.statement(parsed)
			}
		}
		body += fmt.Sprintf("\nvar _ = register(%q, func() (err error) {{%s\n}; return nil })", b, statements)
	}

	body = rename(body, prefix, own)
	parsed, err := parse("package main" + body)
	if err != nil {
		return "", err
	}
	_, free := declared(parsed)
	slices.Sort(free)
	for _, name := range slices.Compact(free) {
		if importPath, ok := packages[name]; ok && !slices.Contains(g.prelude, name) {
			imports += fmt.Sprintf("\nimport %s %q", name, importPath)
		}
	}
	return "package main" + imports + body + "\n", nil
}
