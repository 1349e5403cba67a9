package model_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/evidence/timestamp"
	"github.com/tallystick-log/tallystick/internal/server"
	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/testkit/faketsa"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
	"github.com/tallystick-log/tallystick/tree"
)

// world is a server and the model of each of its logs.
type world struct {
	*testserver.Server
	*model // the log that steps and questions are about
	logs   []*model

	t        *testing.T
	dice     dice   // for who calls, and how long pages are
	caller   *token // of the latest request
	owner    *token
	fuse     *fuse
	archive  string
	receiver *receiver
	story    []string        // the steps so far, with the requests that changed something
	compared map[string]bool // the routes whose success agreed with the model
}

func newWorld(t *testing.T) *world {
	w := &world{t: t, dice: newDice(0), archive: t.TempDir(), fuse: &fuse{}, receiver: newReceiver(t), compared: map[string]bool{}}
	w.Server = testserver.Start(t, func(c *server.Config) {
		c.Through, c.Archive = w.fuse.store, fusedBucket{objects.Folder(w.archive), w.fuse}
		c.TSA, c.Evaluator = must(timestamp.At(faketsa.New().Serve(t, c.Now))), evaluate
	})
	w.owner = newToken(w.Owner, "owner", nil)
	return w
}

func (w *world) tell(format string, args ...any) {
	w.story = append(w.story, fmt.Sprintf("    %.400s", strings.ReplaceAll(fmt.Sprintf(format, args...), "\n", " ")))
}

func (w *world) log() *engine.Log { return must(w.Set.Log(w.t.Context(), w.name)) }

// inEachLog turns to each log in turn.
func (w *world) inEachLog(do func()) {
	current := w.model
	for _, w.model = range w.logs {
		do()
	}
	w.model = current
}

// send makes a request like "GET entries/3", as any caller who may.
func (w *world) send(line, body string, header ...string) *testserver.Answer {
	w.caller = pick(w.dice, w.callersOf(accessTo[routeOf(line)])...)
	return w.sendAs(w.caller, line, body, header...)
}

func (w *world) sendAs(caller *token, line, body string, header ...string) *testserver.Answer {
	if method, path, _ := strings.Cut(line, " "); !strings.HasPrefix(path, "/") {
		line = method + " /v1/logs/" + w.name + "/" + path
	}
	return w.Do(caller.secret, line, body, header...)
}

// judge demands a status, no secret of a body that is gone, and the JSON want unless that is nil.
func (w *world) judge(line string, answer *testserver.Answer, status int, want any) *testserver.Answer {
	if answer.Status != status {
		failf("%s: status %d, and the model says %d: %.300s", line, answer.Status, status, bytes.TrimSpace(answer.Body))
	}
	w.checkSecrets(line, answer.Body)
	if want != nil {
		agree(line, json.RawMessage(answer.Body), want)
	}
	if status < 300 {
		w.compared[routeOf(line)] = true
	}
	return answer
}

// ask sends a request that changes nothing, and must succeed.
func (w *world) ask(line string, want any) *testserver.Answer {
	return w.judge(line, w.send(line, ""), 200, want)
}

// refused sends a request that must be refused with a code.
func (w *world) refused(line, body string, status int, code string, header ...string) *testserver.Answer {
	if !strings.HasPrefix(line, "GET") {
		w.tell("%s %s %s", line, body, strings.Join(header, ": "))
	}
	return w.judge(line, w.send(line, body, header...), status, object{"code": code})
}

// askList follows a list's cursors through short pages. Each page must also have the members in also.
func (w *world) askList(line string, want []object, also object) {
	limit := pick(w.dice, 1, 2, 100) + len(want)/pick(w.dice, 1, 3)
	path, query, _ := strings.Cut(line, "?")
	got, members := []json.RawMessage{}, object{}
	maps.Copy(members, also)
	for cursor := ""; len(got) <= len(want); {
		asked := fmt.Sprintf("%s?%s&limit=%d%s", path, query, min(limit, 5000), cursor)
		page := fromJSON[struct {
			Items []json.RawMessage
			Next  string `json:"next_cursor"`
		}](w.ask(asked, members).Body)
		if len(page.Items) > limit {
			failf("%s: a page has %d items", asked, len(page.Items))
		}
		got = append(got, page.Items...)
		if page.Next == "" {
			break
		}
		cursor = "&cursor=" + url.QueryEscape(page.Next)
	}
	agree(line, got, append([]object{}, want...))
}

// change is a request that appends to the log.
type change struct {
	line, body string
	header     []string
	status     int
	// apply makes the change in the model, once it is known to be stored.
	apply func()
	// want, if set, gives the answer. It is called when the new entries' leaves are known.
	want func() any
}

// do makes a change in the server and in the model. If a crash takes the answer, the change
// must be stored whole or not at all, and do returns nil.
func (w *world) do(c change) *testserver.Answer {
	w.tell("%s %s %s", c.line, c.body, strings.Join(c.header, ": "))
	var answer *testserver.Answer
	crashed := w.survive(func() { answer = w.send(c.line, c.body, c.header...) })
	caller, acknowledged := w.caller, answer.Status < 300
	if crashed && !acknowledged && w.storedSize() == len(w.entries) {
		w.tell("it was not stored")
		return nil
	}
	if !crashed && answer.Status != c.status {
		w.judge(c.line, answer, c.status, nil)
	}
	c.apply()
	w.learn()
	w.caller = caller
	if crashed && answer.Status != c.status {
		return nil
	}
	var want any
	if c.want != nil {
		want = c.want()
	}
	return w.judge(c.line, answer, c.status, want)
}

// record adds an entry by the latest caller to the model. For the server's own entries,
// body need only have the members that the model knows.
func (w *world) record(kind tree.Kind, body object) *entry {
	return w.add(entry{kind: kind, logged: w.Clock.Now(), writer: w.caller.id, body: body})
}

func (w *world) control(kind string, members object) *entry {
	body := object{"type": kind}
	maps.Copy(body, members)
	return w.record(tree.KindControl, body)
}
