package model_test

import (
	"archive/zip"
	"bytes"
	"encoding/csv"
	"encoding/hex"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/parquet-go/parquet-go"

	"github.com/tallystick-log/tallystick/verify"
)

// formats has, for each, the check that a file holds just these entries.
var formats = map[string]func(w *world, file []byte, want []*entry){
	"jsonl": func(_ *world, file []byte, want []*entry) {
		agree("jsonl", jsonLines(file), each(want, (*entry).shown))
	},
	"json": func(_ *world, file []byte, want []*entry) {
		agree("json", fromJSON[any](file), each(want, (*entry).shown))
	},
	"csv":     (*world).checkCSV,
	"parquet": (*world).checkParquet,
	"bundle":  (*world).checkBundle,
	"pdf":     (*world).checkPDF,
}

func jsonLines(file []byte) []object {
	return each(slices.Collect(bytes.Lines(file)), fromJSON[object])
}

func (e *entry) textIfKept() string {
	if e.isGone() {
		return ""
	}
	return e.text
}

func (w *world) checkCSV(file []byte, want []*entry) {
	rows := must(csv.NewReader(bytes.NewReader(bytes.TrimPrefix(file, []byte("\ufeff")))).ReadAll())
	got := each(rows[1:], func(row []string) object {
		cells := object{}
		for i, name := range rows[0] {
			cells[name] = strings.TrimPrefix(row[i], "'")
		}
		return cells
	})
	agree("csv", got, each(want, func(e *entry) object {
		return object{
			"index": fmt.Sprint(e.index), "kind": e.kind, "hash_hex": hex.EncodeToString(e.hash[:]),
			"id": w.text(e, "id"), "actor": w.text(e, "actor"), "event": e.textIfKept(),
		}
	}))
}

func (w *world) checkParquet(file []byte, want []*entry) {
	type row struct {
		Index     int64  `parquet:"index"`
		RemovedBy int64  `parquet:"removed_by,optional"`
		Actor     string `parquet:"actor,optional"`
		Event     string `parquet:"event,optional"`
	}
	got := must(parquet.Read[row](bytes.NewReader(file), int64(len(file))))
	agree("parquet", append([]row{}, got...), each(want, func(e *entry) row {
		return row{int64(e.index), int64(e.removedBy), w.text(e, "actor"), e.textIfKept()}
	}))
}

func (w *world) checkBundle(file []byte, want []*entry) {
	proved := must(verify.CheckBundle(bytes.NewReader(file), int64(len(file)), w.trust()))
	agree("a bundle", proved, object{"entries": len(want), "removed": len(keep(want, (*entry).isGone))})
	lines := must(fs.ReadFile(must(zip.NewReader(bytes.NewReader(file), int64(len(file)))), "entries.jsonl"))
	agree("a bundle's entries", jsonLines(lines), each(want, (*entry).shown))
}

// checkPDF compares what the report's signature states. It does not read the pages.
func (w *world) checkPDF(file []byte, want []*entry) {
	stated := must(verify.CheckPDF(file, w.trust()))
	agree("a report's entries", stated.Entries, len(want))
	if len(want) > 0 || stated.ServerCheck != "empty" { // With no match, it checks the filter's range, which may be empty.
		agree("a report's check", stated.ServerCheck, "passed")
	}
}

// download asks for an export, which is itself logged.
func (w *world) download(line, format string, want []*entry) {
	answer := w.do(change{line: line + "format=" + format, status: 200, apply: func() {
		w.control("export.started", object{"export": object{"format": format}})
	}})
	if answer != nil {
		formats[format](w, answer.Body, want)
	}
}

func (w *world) export(d dice) {
	f, format := w.anyFilter(d), pick(d, "jsonl", "json", "csv", "parquet", "bundle", "bundle", "pdf")
	want := w.find(f)
	isRange := len(f) == len(keep([]string{"from", "to"}, func(name string) bool { return f[name] != nil }))
	if format == "bundle" && isRange {
		want = w.find(f.and("kind=all"))
	}
	w.download("GET export?"+f.String()+"&", format, want)
}

// exportIncident expects its history, its linked entries and their notes.
func (w *world) exportIncident(d dice) {
	incident := pick(d, w.incidents()...)
	if incident == nil {
		return
	}
	id := incident["id"].(int)
	chosen := w.about("incidents", id)
	for _, index := range incident["entries"].([]int) {
		chosen = append(append(chosen, w.entries[index]), w.about("entries", index)...)
	}
	want := keep(w.entries, func(e *entry) bool { return slices.Contains(chosen, e) })
	w.download(fmt.Sprintf("GET incidents/%d/export?", id), pick(d, "bundle", "bundle", "pdf"), want)
}

// checkDailyBundle reads the archive's bundle of some day.
func (w *world) checkDailyBundle() {
	roots := w.dailyRoots()
	root := pick(w.dice, roots[max(0, len(roots)-4):]...)
	file := must(os.ReadFile(filepath.Join(w.archive, w.name, "bundles", root["date"].(string)+".zip")))
	w.checkBundle(file, w.entries[root["first_index"].(int):root["size"].(int)])
}
