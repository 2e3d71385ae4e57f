// Package report presents results: tables as text and CSV, and tables and charts
// as one self-contained HTML page.
//
// Every string that it is given stays text, whatever it holds.
package report

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"html/template"
	"io"
	"io/fs"
	"os"
	"strings"
)

//go:embed page.tmpl
var pageSource string

var templates = template.Must(template.New("page").Funcs(template.FuncMap{"render": Block.html}).Parse(pageSource))

// Page is a web page that needs no other file, no script and no network.
type Page struct {
	Title    string
	Sections []Section
}

// Section is a part of a page. Its heading may be empty.
type Section struct {
	Heading string
	Blocks  []Block
}

// Block is a Text, Code, Table, LineChart or BarChart.
type Block interface {
	html() (template.HTML, error)
}

// Text is a paragraph.
type Text string

func (t Text) html() (template.HTML, error) { return execute("text", t) }

// Code is preformatted text.
type Code string

func (c Code) html() (template.HTML, error) { return execute("code", c) }

func execute[T any](name string, data T) (template.HTML, error) {
	var b strings.Builder
	err := templates.ExecuteTemplate(&b, name, data)
	return template.HTML(b.String()), err
}

// Write writes the page.
func (p Page) Write(w io.Writer) error { return templates.Execute(w, p) }

// WriteFile writes the page to a file, which it leaves alone if the page cannot
// be drawn or CheckTarget refuses it.
func (p Page) WriteFile(path string) error {
	var b bytes.Buffer
	if err := p.Write(&b); err != nil {
		return err
	}
	if err := CheckTarget(path); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return os.WriteFile(path, b.Bytes(), 0o666)
}

// CheckTarget returns an error if writing a page to path would destroy anything but
// an earlier page, which it knows by the lines that all pages begin with.
func CheckTarget(path string) error {
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.IsDir():
		return errors.New("it is a folder")
	case info.Size() == 0 || !info.Mode().IsRegular():
		return nil
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	opening, _, _ := strings.Cut(pageSource, "{{")
	head, err := io.ReadAll(io.LimitReader(f, 2*int64(len(opening))))
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	// A checkout or a copy may have changed the line ends.
	plain := strings.NewReplacer("\r", "").Replace
	if !strings.HasPrefix(plain(string(head)), plain(opening)) {
		return errors.New("it is not a report, and writing one there could overwrite the trace or other data; name a new file")
	}
	return nil
}
