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

const prometheusPath = "github.com/prometheus/client_golang/prometheus"

var (
	metricMaker = regexp.MustCompile(`^New(Counter|Gauge|Histogram|Summary)(Vec|Func)?$`)
	metricRow   = regexp.MustCompile("(?m)^\\| `(\\w+)(?:\\{(.*?)\\})?` \\| (.*?) \\|")
)

func TestMetricsPageHasTheTypesAndLabelsOfTheCode(t *testing.T) {
	p, shapes := tallyProgram(t), map[string]string{}
	for _, declared := range p.metrics() {
		maps.Copy(shapes, p.shapes(t, declared))
	}
	page, err := os.ReadFile("metrics.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range metricRow.FindAllStringSubmatch(string(page), -1) {
		name, written := row[1], shape(row[3], strings.Split(row[2], ","))
		if shapes[name] == "" {
			t.Errorf("cannot find how the code makes %s: teach program.metrics the way", name)
		} else if shapes[name] != written {
			t.Errorf("%s is a %s, not a %s: correct its row in docs/metrics.md", name, shapes[name], written)
		}
		delete(shapes, name)
	}
	for name, inCode := range shapes {
		t.Errorf("docs/metrics.md has no row for %s, a %s", name, inCode)
	}
}

// shape is a metric's type and labels, like "counter{log,reason}".
func shape(kind string, labels []string) string {
	return strings.ToLower(kind) + "{" + strings.Join(slices.Sorted(slices.Values(labels)), ",") + "}"
}

// metric is a place where the source makes one. Any part may be a parameter of a wrapper.
type metric struct {
	name   ast.Expr
	kind   ast.Expr // names a function like NewGaugeVec, or a constant like GaugeValue
	labels []ast.Expr
}

func (p *program) allCalls(yield func(*ast.CallExpr) bool) {
	for _, file := range p.files {
		for node := range ast.Preorder(file) {
			if call, ok := node.(*ast.CallExpr); ok && !yield(call) {
				return
			}
		}
	}
}

// metrics finds the metrics that are made from options, or from a description at each scrape.
func (p *program) metrics() (all []metric) {
	for call := range p.allCalls {
		function, ok := p.object(call.Fun).(*types.Func)
		if !ok || function.Pkg() == nil || !strings.HasPrefix(function.Pkg().Path(), prometheusPath) {
			continue
		}
		if metricMaker.MatchString(function.Name()) {
			all = append(all, metricOfOptions(call)...)
		} else if strings.HasSuffix(function.Name(), "NewConstMetric") {
			descriptions := []source{{Expr: call.Args[0]}}
			if kept := p.variable(call.Args[0]); kept != nil {
				descriptions = p.sources[kept]
			}
			for _, description := range descriptions {
				if made, ok := description.Expr.(*ast.CallExpr); ok && p.calls(made, prometheusPath+".NewDesc") {
					all = append(all, metric{made.Args[0], call.Args[1], made.Args[2:4]})
				}
			}
		}
	}
	return all
}

func metricOfOptions(call *ast.CallExpr) []metric {
	options, ok := call.Args[0].(*ast.CompositeLit)
	if !ok {
		return nil
	}
	found := metric{kind: call.Fun}
	if strings.HasSuffix(types.ExprString(call.Fun), "Vec") {
		found.labels = append(found.labels, call.Args[1])
	}
	for _, element := range options.Elts {
		switch pair := element.(*ast.KeyValueExpr); types.ExprString(pair.Key) {
		case "Name":
			found.name = pair.Value
		case "ConstLabels":
			found.labels = append(found.labels, pair.Value)
		}
	}
	return []metric{found}
}

// shapes returns a metric's shape by its name. A wrapper has one for each call of it.
func (p *program) shapes(t *testing.T, m metric) map[string]string {
	shapes, prefix, name := map[string]string{}, "", m.name
	if sum, ok := name.(*ast.BinaryExpr); ok {
		for constant := range p.values(t, source{Expr: sum.X}) {
			prefix, name = constant, sum.Y
		}
	}
	add := func(passed func(ast.Expr) []ast.Expr) {
		var labels []string
		for _, list := range m.labels {
			labels = append(labels, p.labelNames(t, passed(list))...)
		}
		kind := p.object(passed(m.kind)[0]).Name()
		kind = strings.TrimSuffix(metricMaker.ReplaceAllString(kind, "$1"), "Value")
		for ending := range p.values(t, source{Expr: passed(name)[0]}) {
			shapes[prefix+ending] = shape(kind, labels)
		}
	}
	for call := range p.allCalls {
		if p.parameterOf(call, name) >= 0 {
			add(func(expr ast.Expr) []ast.Expr { return p.arguments(call, expr) })
		}
	}
	if len(shapes) == 0 {
		add(func(expr ast.Expr) []ast.Expr { return []ast.Expr{expr} })
	}
	return shapes
}

// parameterOf returns which parameter of the called function an expression names, or -1.
func (p *program) parameterOf(call *ast.CallExpr, expr ast.Expr) int {
	called := p.signature(call.Fun)
	if called == nil {
		return -1
	}
	return slices.Index(slices.Collect(called.Params().Variables()), p.variable(expr))
}

// arguments returns what a call passes for an expression, or the expression itself if it is no parameter.
func (p *program) arguments(call *ast.CallExpr, expr ast.Expr) []ast.Expr {
	at, called := p.parameterOf(call, expr), p.signature(call.Fun)
	switch {
	case at < 0:
		return []ast.Expr{expr}
	case called.Variadic() && at == called.Params().Len()-1:
		return call.Args[at:]
	}
	return call.Args[at : at+1]
}

// labelNames reads names, lists of them, and maps that have them as keys.
func (p *program) labelNames(t *testing.T, exprs []ast.Expr) (names []string) {
	for _, expr := range exprs {
		switch expr := expr.(type) {
		case *ast.CompositeLit:
			names = append(names, p.labelNames(t, expr.Elts)...)
		case *ast.KeyValueExpr:
			names = append(names, p.labelNames(t, []ast.Expr{expr.Key})...)
		default:
			if !p.info.Types[expr].IsNil() {
				names = slices.AppendSeq(names, maps.Keys(p.values(t, source{Expr: expr})))
			}
		}
	}
	return names
}
