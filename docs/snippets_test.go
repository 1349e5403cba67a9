package docs_test

import (
	"bytes"
	"fmt"
	"go/ast"
	"go/parser"
	"go/types"
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

var (
	goBlock = regexp.MustCompile("(?s)```go\n(.*?)```")
	unused  = regexp.MustCompile(`declared and not used|imported and not used`)
)

// snippetFile makes a block the body of a function, among the names that the pages take for granted.
const snippetFile = `package snippet

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"os"

	"` + modulePath + `/client"
	"` + modulePath + `/verify"
)

var (
	ctx        context.Context
	c          *client.Client
	recorder   *client.Recorder
	receipts   []*verify.Receipt
	handler    http.Handler
	userOf     func(*http.Request) string
	save       func(*verify.Receipt)
	raiseAlarm func(error, []byte)
)

func _() error {
//line %s:%d
%s
	return nil
}
`

func TestEveryGoBlockInTheDocsCompiles(t *testing.T) {
	p, checked := tallyProgram(t), 0
	config := types.Config{Importer: p, Error: func(err error) {
		if !unused.MatchString(err.Error()) { // A snippet may stop before it uses a result.
			t.Error(err)
		}
	}}
	names, _ := filepath.Glob("*.md")
	for _, name := range append(names, "../README.md") {
		text, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		for _, at := range goBlock.FindAllSubmatchIndex(text, -1) {
			line, block := 1+bytes.Count(text[:at[2]], []byte("\n")), text[at[2]:at[3]]
			code := fmt.Sprintf(snippetFile, name, line, block)
			file, err := parser.ParseFile(p.positions, "snippet.go", code, parser.SkipObjectResolution)
			if err != nil {
				t.Fatal(err)
			}
			_, _ = config.Check("snippet", p.positions, []*ast.File{file}, nil) // config.Error has seen them all.
			checked++
		}
	}
	if checked == 0 {
		t.Error("no page has a block marked go")
	}
}
