package docs_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/constant"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

const modulePath = "github.com/tallystick-log/tallystick"

// program is the typed source of our packages in the tally binary. It can tell
// which constants reach a parameter or a field, through any number of wrappers.
type program struct {
	positions *token.FileSet
	info      *types.Info
	files     []*ast.File
	packages  map[string]*types.Package
	outside   types.Importer
	sources   map[*types.Var][]source // all that is passed, assigned or returned to a variable
}

// source is an expression, or one of the results of a call.
type source struct {
	ast.Expr
	result int
}

var loadProgram = sync.OnceValues(func() (*program, error) {
	list := exec.Command("go", "list", "-buildvcs=false", "-deps", "-export", "-json=ImportPath,Dir,GoFiles,Export", "../cmd/tally")
	list.Env, list.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
	output, err := list.Output()
	if err != nil {
		return nil, err
	}
	p := &program{positions: token.NewFileSet(), packages: map[string]*types.Package{}, sources: map[*types.Var][]source{}}
	p.info = &types.Info{
		Types: map[ast.Expr]types.TypeAndValue{}, Defs: map[*ast.Ident]types.Object{}, Uses: map[*ast.Ident]types.Object{},
	}
	compiled := map[string]string{}
	p.outside = importer.ForCompiler(p.positions, "gc", func(path string) (io.ReadCloser, error) { return os.Open(compiled[path]) })
	for decoder := json.NewDecoder(bytes.NewReader(output)); decoder.More(); { // A package comes after its imports.
		var listed struct {
			ImportPath, Dir, Export string
			GoFiles                 []string
		}
		if err := decoder.Decode(&listed); err != nil {
			return nil, err
		}
		compiled[listed.ImportPath] = listed.Export
		if strings.HasPrefix(listed.ImportPath, modulePath) {
			if err := p.add(listed.ImportPath, listed.Dir, listed.GoFiles); err != nil {
				return nil, err
			}
		}
	}
	return p, nil
})

func tallyProgram(t *testing.T) *program {
	p, err := loadProgram()
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func (p *program) Import(path string) (*types.Package, error) {
	if ours := p.packages[path]; ours != nil {
		return ours, nil
	}
	return p.outside.Import(path)
}

func (p *program) add(path, dir string, names []string) (err error) {
	if _, err := os.ReadDir(dir); err != nil { // So that go test's cache notices a new file.
		return err
	}
	files := make([]*ast.File, len(names))
	for i, name := range names {
		if files[i], err = parser.ParseFile(p.positions, filepath.Join(dir, name), nil, parser.SkipObjectResolution); err != nil {
			return err
		}
	}
	if p.packages[path], err = (&types.Config{Importer: p}).Check(path, p.positions, files, p.info); err != nil {
		return err
	}
	for _, file := range files {
		p.addSources(file, nil)
	}
	p.files = append(p.files, files...)
	return nil
}

// addSources fills in p.sources from root, which is in a function with these results.
func (p *program) addSources(root ast.Node, results *types.Tuple) {
	ast.Inspect(root, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.FuncDecl:
			if node.Body != nil {
				p.addSources(node.Body, p.info.Defs[node.Name].(*types.Func).Signature().Results())
			}
			return false
		case *ast.FuncLit:
			p.addSources(node.Body, p.signature(node).Results())
			return false
		case *ast.ReturnStmt:
			p.assign(results.Len(), results.At, node.Results)
		case *ast.AssignStmt:
			p.assign(len(node.Lhs), func(i int) *types.Var { return p.variable(node.Lhs[i]) }, node.Rhs)
		case *ast.ValueSpec:
			p.assign(len(node.Names), func(i int) *types.Var { return p.variable(node.Names[i]) }, node.Values)
		case *ast.CallExpr:
			if called := p.signature(node.Fun); called != nil {
				count := min(called.Params().Len(), len(node.Args))
				p.assign(count, called.Params().At, node.Args[:count])
			}
		case *ast.CompositeLit:
			p.addFields(node)
		}
		return true
	})
}

func (p *program) addFields(literal *ast.CompositeLit) {
	kind := p.info.TypeOf(literal).Underlying()
	if pointer, ok := kind.(*types.Pointer); ok {
		kind = pointer.Elem().Underlying()
	}
	fields, ok := kind.(*types.Struct)
	for i := 0; ok && i < len(literal.Elts); i++ {
		field, value := fields.Field(i), literal.Elts[i]
		if pair, named := value.(*ast.KeyValueExpr); named {
			field, value = p.variable(pair.Key), pair.Value
		}
		p.sources[field.Origin()] = append(p.sources[field.Origin()], source{Expr: value})
	}
}

func (p *program) assign(count int, target func(int) *types.Var, values []ast.Expr) {
	for i := 0; i < count && len(values) > 0; i++ {
		from := source{values[0], i}
		if len(values) == count {
			from = source{Expr: values[i]}
		}
		if to := target(i); to != nil {
			p.sources[to.Origin()] = append(p.sources[to.Origin()], from)
		}
	}
}

// variable returns the variable or field that an expression names, or nil.
func (p *program) variable(expr ast.Expr) *types.Var {
	v, _ := p.object(expr).(*types.Var)
	return v
}

func (p *program) object(expr ast.Expr) types.Object {
	switch expr := ast.Unparen(expr).(type) {
	case *ast.SelectorExpr:
		return p.info.ObjectOf(expr.Sel)
	case *ast.Ident:
		return p.info.ObjectOf(expr)
	}
	return nil
}

func (p *program) signature(function ast.Expr) *types.Signature {
	signature, _ := p.info.TypeOf(function).(*types.Signature)
	return signature
}

// calls reports whether a call is to the function with this full name.
func (p *program) calls(call *ast.CallExpr, name string) bool {
	function, ok := p.object(call.Fun).(*types.Func)
	return ok && function.FullName() == name
}

func (p *program) place(node ast.Node) string {
	return p.positions.Position(node.Pos()).String()
}

// constants are values, each with a place in the source that has it.
type constants map[string]string

// values returns every constant that can reach a source. It fails the test where it cannot tell.
func (p *program) values(t *testing.T, from source) constants {
	t.Helper()
	found := constants{}
	if err := p.trace(from, found, map[*types.Var]bool{}); err != nil {
		t.Error(err)
	}
	return found
}

func (p *program) trace(from source, found constants, seen map[*types.Var]bool) error {
	if value := p.info.Types[from.Expr].Value; value != nil {
		text := value.String()
		if value.Kind() == constant.String {
			text = constant.StringVal(value)
		}
		found[text] = p.place(from)
		return nil
	}
	variable := p.variable(from.Expr)
	var next []source
	switch expr := from.Expr.(type) {
	case *ast.BinaryExpr:
		return p.traceSum(expr, found)
	case *ast.CallExpr:
		if p.calls(expr, "cmp.Or") {
			for _, choice := range expr.Args {
				next = append(next, source{Expr: choice})
			}
		} else if called := p.signature(expr.Fun); called != nil {
			variable = called.Results().At(from.result)
		}
	}
	if variable != nil {
		if seen[variable] {
			return nil
		}
		seen[variable], next = true, p.sources[variable.Origin()]
	}
	if len(next) == 0 {
		return fmt.Errorf("%s: cannot tell what %s may be: make it a constant, or pass one down to it",
			p.place(from), types.ExprString(from.Expr))
	}
	for _, earlier := range next {
		if err := p.trace(earlier, found, seen); err != nil {
			return err
		}
	}
	return nil
}

// traceSum follows a constant prefix and what is added to it.
func (p *program) traceSum(sum *ast.BinaryExpr, found constants) error {
	prefix, endings := p.info.Types[sum.X].Value, constants{}
	if prefix == nil || prefix.Kind() != constant.String {
		return fmt.Errorf("%s: cannot tell what %s may be: begin it with a constant", p.place(sum), types.ExprString(sum))
	}
	err := p.trace(source{Expr: sum.Y}, endings, map[*types.Var]bool{})
	for ending, place := range endings {
		found[constant.StringVal(prefix)+ending] = place
	}
	return err
}
