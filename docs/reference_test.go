package docs_test

import (
	"go/ast"
	"go/types"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// matchPage holds the rows of a page's tables, which begin with a name as code,
// against the names in the source. It returns the further cells of each row.
func matchPage(t *testing.T, page, columns string, inSource constants) map[string][]string {
	t.Helper()
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	rows := map[string][]string{}
	for _, row := range regexp.MustCompile("(?m)^\\| `(\\w+)(?:\\{.*?\\})?` \\|(.*)\\|$").FindAllStringSubmatch(string(text), -1) {
		name, cells := row[1], strings.Split(row[2], "|")
		blank := func(cell string) bool { return strings.TrimSpace(cell) == "" }
		switch {
		case inSource[name] == "":
			t.Errorf("the code has no %s: delete its row from docs/%s", name, page)
		case rows[name] != nil:
			t.Errorf("docs/%s has two rows for %s: join them", page, name)
		case len(cells) != strings.Count(columns, "|")+1 || slices.ContainsFunc(cells, blank):
			t.Errorf("complete this row of docs/%s:\n| `%s` | %s |", page, name, columns)
		}
		rows[name] = cells
	}
	for _, name := range slices.Sorted(maps.Keys(inSource)) {
		if rows[name] == nil {
			t.Errorf("%s: add this row to a table in docs/%s:\n| `%s` | %s |", inSource[name], page, name, columns)
		}
	}
	return rows
}

func TestMetricsPageMatchesTheCode(t *testing.T) {
	p, names := tallyProgram(t), constants{}
	for variable, sources := range p.sources {
		if variable.Pkg() == nil || variable.Pkg().Path() != "github.com/prometheus/client_golang/prometheus" {
			continue
		}
		for _, from := range sources {
			switch variable.Name() {
			case "Name", "fqName": // in options, and of NewDesc
				maps.Copy(names, p.values(t, from))
			case "Namespace", "Subsystem":
				t.Errorf("%s: put the metric's whole name in Name", p.place(from))
			}
		}
	}
	matchPage(t, "metrics.md", "TYPE | MEANING", names)
}

func TestErrorsPageMatchesTheCode(t *testing.T) {
	p, codes := tallyProgram(t), constants{}
	statuses := p.errorStatuses(t)
	for code, known := range statuses {
		codes[code] = known.place
	}
	for _, carrier := range []*types.Var{
		p.member(t, "internal/problem", "Error", "Code").(*types.Var),
		p.member(t, "client", "Error", "Code").(*types.Var),
		p.member(t, "internal/intake/redisintake", "Stream", "bury").(*types.Func).Signature().Params().At(2),
	} {
		for _, from := range p.sources[carrier] {
			maps.Copy(codes, p.values(t, from))
		}
	}
	delete(codes, "")
	for code, cells := range matchPage(t, "errors.md", "STATUS | MEANING | WHAT TO DO", codes) {
		known, written := statuses[code], regexp.MustCompile(`\d+`).FindAllString(cells[0], -1)
		for _, status := range written {
			if codes[code] != "" && !slices.Contains(known.possible, status) {
				t.Errorf("%s is never sent with %s, but with %v: correct its row in docs/errors.md", code, status, known.possible)
			}
		}
		lacks := func(status string) bool { return !slices.Contains(written, status) }
		if slices.ContainsFunc(known.certain, lacks) || written == nil && known.possible != nil {
			t.Errorf("%s is sent with %v: say so in its row in docs/errors.md", code, known.possible)
		}
	}
}

// member returns a field or method of one of our types.
func (p *program) member(t *testing.T, path, typeName, name string) types.Object {
	t.Helper()
	if in := p.packages[modulePath+"/"+path]; in != nil && in.Scope().Lookup(typeName) != nil {
		if member, _, _ := types.LookupFieldOrMethod(in.Scope().Lookup(typeName).Type(), true, in, name); member != nil {
			return member
		}
	}
	t.Fatalf("%s has no %s.%s any more: put its new name in docs/reference_test.go", path, typeName, name)
	return nil
}

// httpStatuses are those of one code. One is only possible where a call chooses among several.
type httpStatuses struct {
	certain, possible []string
	place             string
}

var writtenProblem = regexp.MustCompile(`"status":(\d+),"code":"(\w+)"`)

// errorStatuses reads the calls of problem.New, and problem documents that are written out as text.
func (p *program) errorStatuses(t *testing.T) map[string]httpStatuses {
	all, byClass := map[string]httpStatuses{}, p.statusByClass(t)
	add := func(code, place string, statuses ...string) {
		known := all[code]
		known.place, known.possible = place, slices.Compact(slices.Sorted(slices.Values(append(known.possible, statuses...))))
		if len(statuses) == 1 {
			known.certain = append(known.certain, statuses...)
		}
		all[code] = known
	}
	for _, file := range p.files {
		ast.PreorderStack(file, nil, func(node ast.Node, parents []ast.Node) bool {
			if literal, ok := node.(*ast.BasicLit); ok {
				for _, match := range writtenProblem.FindAllStringSubmatch(literal.Value, -1) {
					add(match[2], p.place(literal), match[1])
				}
			}
			call, ok := node.(*ast.CallExpr)
			if !ok || !p.calls(call, modulePath+"/internal/problem.New") {
				return true
			}
			statuses := p.statusReturned(parents)
			if statuses == nil {
				for class := range p.values(t, source{Expr: call.Args[0]}) {
					statuses = append(statuses, byClass[class])
				}
			}
			for code, place := range p.values(t, source{Expr: call.Args[1]}) {
				add(code, place, statuses...)
			}
			return true
		})
	}
	return all
}

// statusReturned finds the status of a problem that is made in a block which
// ends in, say, "return p, http.StatusInternalServerError".
func (p *program) statusReturned(parents []ast.Node) []string {
	var block []ast.Stmt
	for _, parent := range parents { // The innermost is last.
		switch parent := parent.(type) {
		case *ast.BlockStmt:
			block = parent.List
		case *ast.CaseClause:
			block = parent.Body
		}
	}
	if len(block) == 0 {
		return nil
	}
	returned, ok := block[len(block)-1].(*ast.ReturnStmt)
	if !ok || len(returned.Results) != 2 {
		return nil
	}
	if named, ok := p.object(returned.Results[1]).(*types.Const); ok && strings.HasPrefix(named.Name(), "Status") {
		return []string{named.Val().String()}
	}
	return nil
}

func (p *program) statusByClass(t *testing.T) map[string]string {
	table, _ := p.packages[modulePath+"/api"].Scope().Lookup("statusFor").(*types.Var)
	if len(p.sources[table]) != 1 {
		t.Fatal("api has no table statusFor any more: put its new name in docs/reference_test.go")
	}
	byClass := map[string]string{}
	for _, element := range p.sources[table][0].Expr.(*ast.CompositeLit).Elts {
		pair := element.(*ast.KeyValueExpr)
		byClass[p.info.Types[pair.Key].Value.String()] = p.info.Types[pair.Value].Value.String()
	}
	return byClass
}
