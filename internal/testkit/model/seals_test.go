package model_test

import (
	"fmt"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/evidence/timestamp"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// trust returns the verified chain of seals, from which the model learns the keys.
func (w *world) trust() *keys.Registry {
	seals, known := w.seals(), 0
	if w.trusted == nil {
		w.trusted = must(verify.ParseTrust(w.ask("GET trust", nil).Body))
	} else if known = w.trusted.Len(); known < len(seals) {
		w.trusted = must(verify.ExtendTrust(w.trusted, w.ask(fmt.Sprint("GET trust?from=", known), nil).Body))
	}
	if w.trusted.Len() != len(seals) {
		failf("the trust file has %d seals, and the model %d", w.trusted.Len(), len(seals))
	}
	for number := known; number < len(seals); number++ {
		got, e := w.trusted.Seal(uint64(number)), seals[number]
		want := object{"size": e.index, "root": w.head(e.index).Root, "Time": e.logged, "Reason": keys.ReasonRotation}
		if number == 0 {
			want["Reason"] = keys.ReasonGenesis
		} else if !e.closes.IsZero() {
			want["Reason"], want["Date"] = keys.ReasonDay, e.closes
		}
		agree(fmt.Sprint("seal ", number), got, want)
		agree(fmt.Sprint("the text of seal ", number), string(got.Content().Body), e.text)
	}
	return w.trusted
}

func (w *world) askTrust(dice) {
	agree("the trust file", w.ask("GET trust", nil).Body, w.trust().Bytes())
}

func (w *world) showSeal(number int) object {
	e := w.seals()[number]
	root, signed := w.trust().Seal(uint64(number)).Root, string(w.trust().Signed(uint64(number)))
	return object{"number": number, "size": e.index, "root": root, "sealed_at": e.logged, "seal": signed}
}

func (w *world) dailyRoots() (roots []object) {
	before := object{"size": 0, "root": tree.EmptyRoot()}
	for number, e := range w.seals() {
		if e.closes.IsZero() {
			continue
		}
		root := w.showSeal(number)
		root["date"], root["key_id"] = e.closes.Format(time.DateOnly), w.trust().Seal(uint64(number-1)).NextKey.ID()
		root["previous_root"], root["first_index"], root["count"] = before["root"], before["size"], e.index-before["size"].(int)
		roots, before = append(roots, root), root
	}
	return roots
}

func (w *world) askRoots(d dice) {
	roots := w.dailyRoots()
	w.askList("GET roots", reversed(roots), nil)
	w.refused("GET roots/"+w.Clock.Now().Format(time.DateOnly), "", 404, "root_not_found")
	if root := pick(d, roots...); root != nil {
		w.ask(fmt.Sprint("GET roots/", root["date"]), root)
	}
}

func (w *world) askKeys(dice) {
	var want []object
	seals := w.seals()
	for number, e := range seals {
		key := object{"number": number, "vkey": w.trust().Seal(uint64(number)).NextKey, "first_size": e.index + 1, "from": e.logged}
		key["status"], key["last_size"], key["until"] = "active", nil, nil
		if number+1 < len(seals) {
			key["status"], key["last_size"], key["until"] = "retired", seals[number+1].index, seals[number+1].logged
		}
		want = append(want, key)
	}
	w.askList("GET keys", reversed(want), object{"log_key": w.trust().Last().LogKey})
}

func (w *world) askSealCheckpoint(d dice) {
	seals := w.seals()
	w.refused(fmt.Sprintf("GET seals/%d/checkpoint", pick(d, 0, len(seals))), "", 404, "seal_not_found")
	if e := pick(d, seals[1:]...); e != nil {
		w.checkCheckpoint(w.ask(fmt.Sprintf("GET seals/%d/checkpoint", slices.Index(seals, e)), nil).Body, e.index)
	}
}

func (w *world) askTimestamp(d dice) {
	number := d.IntN(len(w.seals()))
	line := fmt.Sprintf("GET seals/%d/timestamp", number)
	if number >= w.stamped {
		w.refused(line, "", 404, "timestamp_not_found")
	} else {
		agree(line, must(timestamp.Parse(w.ask(line, nil).Body)).Imprint, w.trust().Seal(uint64(number)).Hash())
	}
}

// askAboutRoot shows the log a seal of its own, or of another log.
func (w *world) askAboutRoot(d dice) {
	const line = "POST verify-root"
	asked, signer := w.model, pick(d, w.logs...)
	w.model = signer
	e := pick(d, w.seals()...)
	signed := w.trust().Signed(uint64(slices.Index(w.seals(), e)))
	w.model = asked
	w.judge(line, w.send(line, string(signed)), 200, object{"valid": signer == asked, "kind": "seal", "size": e.index})
}

// askWitnesses expects none, since the model's server has no policy.
func (w *world) askWitnesses(dice) { w.ask("GET witnesses", object{"items": []any{}}) }
