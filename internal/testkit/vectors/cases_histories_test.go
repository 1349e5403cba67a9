package vectors_test

import (
	"archive/zip"
	"bytes"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/tallystick-log/tallystick/internal/testkit/forge"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

const nextDay = "2026-01-06T00:01:00Z"

func rootCases(s *suite, w *world) {
	first, all := w.trusting(1), w.trusting(3)
	other := w.morning
	other.Add(`{"other":2}`, `{"other":3}`)
	other.SealDay()
	cosigned := a.Cosign(w.Checkpoint(4), at(nextDay))

	checkpoint := s.group("checkpoint", "checkpoint")
	checkpoint("in-an-open-period", w.Checkpoint(2), first, signed)
	checkpoint("of-a-seal", w.Checkpoint(4), all, sealed)
	checkpoint("cosigned", cosigned, all.under(quorumA), witnessed(nextDay))
	checkpoint("not-cosigned", w.Checkpoint(4), all.under(quorumA), only(sealed))
	checkpoint("newer-than-the-trust-file", w.Checkpoint(8), first, undecided)
	checkpoint("with-another-root-than-its-seal", other.Checkpoint(4), all, invalid)
	checkpoint("size-changed", replace(w.Checkpoint(2), "\n2\n", "\n3\n"), first, invalid)

	seal := s.group("seal", "seal")
	seal("trusted", w.SignedSeal(1), all, sealed)
	seal("next-after-the-trust-file", w.SignedSeal(1), first, signed)
	seal("too-far-ahead", w.SignedSeal(2), first, undecided)
	seal("of-another-history", other.SignedSeal(1), all, invalid)

	day := w.Seals[1]
	item := asJSON(fields{
		"date": "2026-01-05", "number": 1, "size": 4, "root": day.Root, "previous_root": tree.EmptyRoot(), "first_index": 0, "count": 4,
		"key_id": w.Seals[0].NextKey.ID(), "sealed_at": day.Time, "seal": string(w.SignedSeal(1)), "checkpoint": string(cosigned),
	})
	root := s.group("root", "root")
	root("as-served", item, all, sealed)
	root("cosigned", item, all.under(quorumA), witnessed(nextDay))
	root("in-a-list", join([]byte(`{"items":[`), string(item), "]}"), all, sealed)
	root("root-changed", replace(item, `"root":"`+day.Root.String(), `"root":"`+tree.EmptyRoot().String()), all, invalid)
	root("size-changed", replace(item, `"size":4`, `"size":5`), all, invalid)
	root("date-changed", replace(item, `"date":"2026-01-05"`, `"date":"2026-01-04"`), all, invalid)

	receipt := w.Receipt(1, w.Checkpoint(4))
	included := asJSON(fields{
		"index": 1, "size": 4, "root": day.Root, "leaf": receipt.Leaf.Append(nil), "hash": receipt.Leaf.Hash(), "proof": receipt.Proof,
	})
	inclusion := s.group("inclusion", "inclusion")
	inclusion("under-a-trusted-seal", included, all, sealed)
	inclusion("under-no-signed-root", included, first, undecided)
	inclusion("proof-changed", replace(included, receipt.Proof[1].String(), tree.EmptyRoot().String()), all, invalid)

	path := must(tree.ProveConsistency(w, 4, 6))
	consistency := s.group("consistency", "consistency")
	consistency("answer-between-two-seals", asJSON(fields{"from": 4, "to": 6, "proof": path}), all, sealed)
	consistency("answer-with-a-wrong-proof", asJSON(fields{"from": 4, "to": 6, "proof": []tree.Hash{{1}}}), all, invalid)
	file := func(older []byte) []byte {
		return fmt.Appendf(nil, "tallystick/consistency/v1\nproof %s\n\n%s\n%s", path[0], older, w.Checkpoint(6))
	}
	consistency("file", file(w.SignedSeal(1)), all, sealed)
	consistency("file-from-another-history", file(other.SignedSeal(1)), all, invalid)
}

func conflictCases(s *suite, w *world) {
	add, all := s.group("conflict", "conflict"), w.trusting(3)
	pair := func(one, other []byte, proof ...tree.Hash) []byte {
		return (&verify.Conflict{A: one, B: other, Proof: proof, Trust: w.TrustFile(1)}).Bytes()
	}
	lost, short := w.morning.Copy("lost"), w.morning.Copy("short")
	lost.Add(`{"dropped":true}`)
	short.SealDay()
	proof := must(verify.ProveConflict(w, 3, 4))
	dropped := pair(lost.Checkpoint(3), w.SignedSeal(1), proof...)
	add("one-size-with-two-roots", pair(lost.Checkpoint(3), w.Checkpoint(3)), all, signed)
	add("dropped-entry", dropped, all, signed)
	add("dropped-entry-with-no-trust-file", dropped, given{}, signed)
	add("two-seals-with-one-number", pair(w.SignedSeal(1), short.SignedSeal(1)), all, signed)
	add("sealed-short-of-a-checkpoint", pair(short.SignedSeal(1), w.Checkpoint(3)), w.trusting(1), signed)
	lost.SealDay()
	lost.Add(`{}`)
	add("fork-older-than-a-seal", pair(lost.Checkpoint(5), w.Checkpoint(5)), all, signed)
	add("statements-that-agree", pair(w.Checkpoint(3), w.SignedSeal(1), proof...), all, invalid)
	add("with-no-proof", pair(lost.Checkpoint(3), w.SignedSeal(1)), all, invalid)
	add("with-a-made-up-proof", pair(w.Checkpoint(3), w.SignedSeal(1), append([]tree.Hash{{1}}, proof[1:]...)...), all, invalid)
	text, _ := splitNote(lost.Checkpoint(3))
	add("statement-by-a-stranger", pair(keys.Sign(text, w.newKey("unknown")), w.Checkpoint(3)), all, invalid)
}

func severalCases(s *suite, w *world) {
	add := func(name string, with given, files [][]byte, want ...Outcome) {
		s.add("several/"+name, "several", files, with, want...)
	}
	first, all := w.trusting(1), w.trusting(3)
	lost, short := w.morning.Copy("lost"), w.morning.Copy("short")
	dropped := lost.Append(`{"dropped":true}`).Append(nil)
	short.SealDay()
	add("of-one-history", all, [][]byte{w.receipt(1, 2), w.receipt(2, 4), w.Checkpoint(8)}, signed, sealed, signed)
	add("two-receipts-for-one-entry", all, [][]byte{dropped, w.receipt(2, 3)}, invalid, invalid)
	add("dropped-entry-and-a-later-receipt", all, [][]byte{dropped, w.receipt(3, 4)}, invalid, invalid)
	add("dropped-entry-and-a-checkpoint", first, [][]byte{dropped, w.Checkpoint(3)}, invalid, invalid)
	add("dropped-entry-and-the-days-bundle", all, [][]byte{dropped, bundle(w.Log, forge.Export{To: 4, Under: w.Checkpoint(4)})}, invalid, invalid)
	add("two-seals-with-one-number", first, [][]byte{w.SignedSeal(1), short.SignedSeal(1)}, invalid, invalid)
	add("one-wrong-file-spoils-no-other", all, [][]byte{w.receipt(2, 4), replace(dropped, "index 2", "index 3")}, sealed, invalid)
}

// bundle returns a bundle with nothing compressed, so that its bytes depend on no version of a library.
func bundle(l *forge.Log, e forge.Export) []byte {
	return repack(l.Bundle(e), func(data []byte) []byte { return data })
}

func repack(file []byte, change func([]byte) []byte) []byte {
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	for _, member := range must(zip.NewReader(bytes.NewReader(file), int64(len(file)))).File {
		data := change(must(io.ReadAll(must(member.Open()))))
		size := uint64(len(data))
		header := zip.FileHeader{Name: member.Name, ReaderVersion: 20, CRC32: crc32.ChecksumIEEE(data), CompressedSize64: size, UncompressedSize64: size}
		must(must(archive.CreateRaw(&header)).Write(data))
	}
	must(0, archive.Close())
	return out.Bytes()
}

func bundleCases(s *suite, w *world) {
	add, first, two := s.group("bundle", "bundle"), w.trusting(1), w.trusting(2)
	cosigned := a.Cosign(w.Checkpoint(4), at(nextDay))
	day := bundle(w.Log, forge.Export{To: 4, Under: cosigned})
	add("of-a-day", day, two, sealed)
	add("of-a-day-whose-seal-is-not-trusted", day, first, signed)
	add("of-a-day-that-is-cosigned", day, two.under(quorumA), witnessed(nextDay))
	add("of-a-day-that-is-not-cosigned", bundle(w.Log, forge.Export{To: 4, Under: w.Checkpoint(4)}), two.under(quorumA), only(sealed))
	add("of-a-selection", bundle(w.Log, forge.Export{To: 4, Only: []uint64{1, 3}, Under: cosigned}), two, sealed)
	add("postdated", bundle(w.Log, forge.Export{To: 4, Under: a.Cosign(w.Checkpoint(4), at("2026-01-05T08:00:00Z"))}), two.under(quorumA), invalid)

	// The forged files and their directory have the honest sizes. A reader that finds the
	// directory by counting back from the end record unpacks them.
	const endRecord = 22
	forged := repack(day, func(data []byte) []byte { return bytes.ReplaceAll(data, []byte(`"block"`), []byte(`"allow"`)) })
	add("body-changed", forged, two, invalid)
	add("second-directory", slices.Concat(day[:len(day)-endRecord], forged), two, invalid)

	lost := w.morning.Copy("lost")
	lost.Add(`{"dropped":true}`)
	dropped := bundle(lost, forge.Export{To: 3, Under: lost.Checkpoint(3)})
	add("dropped-entry", dropped, two, signed)
	add("dropped-entry-where-sealed-is-required", dropped, two.requiring("sealed"), only(signed))

	// A copy of the log erases entry 1, seals the erasure, exports the day, and is thrown away.
	copied := w.Copy("copy")
	erasure := forge.Export{To: 4, Under: cosigned, Erased: map[uint64]uint64{1: copied.Erase(1)}}
	erasure.Accounted = copied.Checkpoint(copied.Size())
	copied.Rotate()
	provisional := bundle(copied, erasure)
	add("provisional-removal", provisional, two, signed)
	add("provisional-removal-under-a-policy", provisional, two.under(quorumA), Outcome{"valid", "signed", ""})
	add("provisional-removal-where-sealed-is-required", provisional, two.requiring("sealed"), only(signed))
	add("removal-under-a-trusted-seal", provisional, given{trust: copied.TrustFile(4)}, sealed)
	erasure.Accounted = a.Cosign(erasure.Accounted, at(nextDay))
	add("removal-that-is-cosigned", bundle(copied, erasure), two.under(quorumA), witnessed(nextDay))

	// The day's key seals the day a second time, at a size that the witness cosigned in the morning.
	short := w.morning.Copy("short")
	short.SealDay()
	morning := bundle(short, forge.Export{To: 2, Under: a.Cosign(w.Checkpoint(2), at(ten))})
	whole := first.under(quorumA).requiring("whole")
	add("short-day", morning, first.under(quorumA), witnessed(ten))
	add("short-day-where-whole-is-required", morning, whole, only(witnessed(ten)))
	add("short-day-against-the-real-seal", morning, two, invalid)
	add("whole-by-the-trust-file", day, two.requiring("whole"), sealed)
	add("not-proved-whole-under-a-policy", day, whole, only(witnessed(nextDay)))
	planted := forge.Export{To: 2, Under: a.Cosign(w.Checkpoint(2), at(ten)), Closing: a.Cosign(short.Checkpoint(3), at(nextDay))}
	add("short-day-whose-seal-is-planted-in-the-tree", bundle(short, planted), whole, only(witnessed(ten)))
	closed := bundle(w.Log, forge.Export{To: 4, Under: cosigned, Closing: a.Cosign(w.Checkpoint(5), at(nextDay))})
	add("whole-by-a-cosigned-seal", closed, whole, witnessed(nextDay))
}
