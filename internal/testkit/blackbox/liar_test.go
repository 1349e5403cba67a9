package blackbox

import (
	bin "encoding/binary"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"path"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tallystick-log/tallystick/internal/testkit/forge"
	"github.com/tallystick-log/tallystick/internal/testkit/testlog"
	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// liar serves a forged log of under 256 entries to an auditor or a witness.
type liar struct {
	log   *forge.Log
	seals []byte            // in place of its trust file, if not nil
	gone  map[uint64]uint64 // absent bodies, and the entries that account for them
}

// listen returns the server's URL. The liar must not change after it.
func (d *workplace) listen(l liar) string {
	var oneAtATime sync.Mutex
	others := &testlog.Log{Log: l.log, Fetches: map[string]int{}}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		oneAtATime.Lock()
		defer oneAtATime.Unlock()
		if answer := l.answer(r); answer != nil {
			_, _ = w.Write(answer)
		} else {
			others.ServeHTTP(w, r)
		}
	}))
	d.Cleanup(server.Close)
	return server.URL
}

func (l liar) answer(r *http.Request) []byte {
	route := strings.TrimPrefix(r.URL.Path, testproc.MainLog+"/")
	switch kind, _, _ := strings.Cut(route, "/"); kind {
	case "trust":
		return l.seals
	case "keys":
		return must(json.Marshal(fields{"log_key": l.log.Seals[0].LogKey}))
	case "roots":
		return l.dailyRoot(path.Base(route))
	case "tile":
		return l.tile(must(tree.ParseTilePath(route)))
	case "contents":
		return l.contents(must(strconv.ParseUint(r.FormValue("from"), 10, 64)), must(strconv.ParseUint(r.FormValue("to"), 10, 64)))
	}
	return nil
}

func (l liar) entry(index uint64) *verify.Receipt {
	return l.log.Receipt(index, l.log.Checkpoint(index+1))
}

func (l liar) dailyRoot(date string) []byte {
	for number, seal := range l.log.Seals {
		if seal.Reason == keys.ReasonDay && seal.Date.Format(time.DateOnly) == date {
			before := l.log.Seals[number-1]
			return must(json.Marshal(fields{
				"date": date, "size": seal.Size, "root": seal.Root, "previous_root": before.Root,
				"first_index": before.Size, "count": seal.Size - before.Size, "key_id": before.NextKey.ID(),
				"seal": string(l.log.SignedSeal(number)), "checkpoint": string(l.log.Checkpoint(seal.Size)),
			}))
		}
	}
	return nil
}

func (l liar) tile(tile tree.Tile) (hashes []byte) {
	var leaves []tree.Leaf
	for index := range uint64(tile.Width) {
		leaf := l.entry(index).Leaf
		hash := leaf.Hash()
		leaves, hashes = append(leaves, leaf), append(hashes, hash[:]...)
	}
	if tile.Level == tree.BundleLevel {
		return tree.AppendBundle(nil, leaves)
	}
	return hashes
}

// contents has the form that docs/auditing.md gives under "Routes".
func (l liar) contents(from, to uint64) (frames []byte) {
	for index := from; index < to; index++ {
		if by, gone := l.gone[index]; gone {
			frames = bin.BigEndian.AppendUint64(append(frames, 0, 0, 0, 0), by)
			continue
		}
		content := l.entry(index).Content
		frame := append(append(content.Salt[:], content.Writer[:]...), content.Body...)
		frames = append(bin.BigEndian.AppendUint32(frames, uint32(len(frame))), frame...)
	}
	return frames
}

// publish writes a forged log's public files below a folder, as serve --publish does.
func (d *workplace) publish(log *forge.Log, folder string) {
	folder += testproc.MainLog + "/"
	tile := tree.TileAt(0, 0, log.Size())
	d.write(folder+tile.Path(), liar{log: log}.tile(tile))
	d.write(folder+"trust", log.TrustFile(len(log.Seals)))
	d.write(folder+"checkpoint", log.Checkpoint(log.Size()))
}
