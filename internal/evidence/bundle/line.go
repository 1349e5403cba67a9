package bundle

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/tree"
)

// MaxLine holds the largest event with its proof.
const MaxLine = 5 << 20

const eventKey = `,"event":`

// Line is an entry in EntriesFile or RemovalsFile.
type Line struct {
	tree.Leaf
	Hash      tree.Hash     // of the leaf
	Content   *tree.Content // nil if the body is gone
	RemovedBy uint64        // then, the control entry that accounts for it
	TreeSize  uint64        // names the checkpoint of Proof; 0 in a range, whose lines have none
	Proof     []tree.Hash
}

// Append appends the line, without a newline.
func (l *Line) Append(out []byte) []byte {
	out = strconv.AppendUint(append(out, `{"index":`...), l.Index, 10)
	out = append(append(out, `,"kind":"`...), l.Kind.String()...)
	out = appendHash(append(out, `","hash":`...), l.Hash)
	out = appendHash(append(out, `,"previous_hash":`...), l.Previous)
	out = l.Time().AppendFormat(append(out, `,"logged_at":"`...), time.RFC3339Nano)
	if l.Content == nil {
		out = appendHash(append(out, `","commitment":`...), l.Commitment)
		out = append(strconv.AppendUint(append(out, `,"removed":{"by":`...), l.RemovedBy, 10), '}')
	} else {
		out = hex.AppendEncode(append(out, `","writer":"`...), l.Content.Writer[:])
		out = append(base64.StdEncoding.AppendEncode(append(out, `","salt":"`...), l.Content.Salt[:]), '"')
	}
	if l.TreeSize > 0 {
		out = append(strconv.AppendUint(append(out, `,"tree_size":`...), l.TreeSize, 10), `,"proof":[`...)
		for i, hash := range l.Proof {
			if i > 0 {
				out = append(out, ',')
			}
			out = appendHash(out, hash)
		}
		out = append(out, ']')
	}
	switch out = append(out, eventKey...); {
	case l.Content == nil:
		out = append(out, "null"...)
	case l.Kind == tree.KindSeal:
		out = jsonscan.AppendString(out, l.Content.Body)
	default:
		out = append(out, l.Content.Body...)
	}
	return append(out, '}')
}

func appendHash(out []byte, hash tree.Hash) []byte {
	return append(base64.StdEncoding.AppendEncode(append(out, '"'), hash[:]), '"')
}

// ParseLine is the inverse of Append. The line's hash must be that of its leaf,
// whose commitment is computed from the content. The content refers to text.
func ParseLine(text []byte) (*Line, error) {
	head, body, _ := bytes.Cut(text, []byte(eventKey))
	body, whole := bytes.CutSuffix(body, []byte("}"))
	if !whole || !json.Valid(body) {
		return nil, errors.New(`it is not a JSON object that ends with its "event"`)
	}
	if bytes.IndexByte(body, '\r') >= 0 { // A log keeps no white space outside strings.
		return nil, errors.New("its event has a carriage return, which some readers take for the end of a line")
	}
	var fields struct {
		Index            uint64
		Kind             tree.Kind
		Hash, Commitment tree.Hash
		Previous         tree.Hash `json:"previous_hash"`
		LoggedAt         time.Time `json:"logged_at"`
		Writer           tree.Writer
		Salt             []byte
		Removed          *struct{ By uint64 }
		TreeSize         uint64 `json:"tree_size"`
		Proof            []tree.Hash
	}
	if err := json.Unmarshal(append(head[:len(head):len(head)], '}'), &fields); err != nil {
		return nil, err
	}
	line := &Line{TreeSize: fields.TreeSize, Proof: fields.Proof, Leaf: tree.Leaf{
		Kind: fields.Kind, Index: fields.Index, Micros: fields.LoggedAt.UnixMicro(), Previous: fields.Previous, Commitment: fields.Commitment,
	}}
	if fields.Removed != nil {
		line.RemovedBy = fields.Removed.By
	} else {
		if line.Kind == tree.KindSeal {
			body, _ = jsonscan.Text(body) // Anything but a string fails the comparison below.
		}
		line.Content = &tree.Content{Writer: fields.Writer, Body: body}
		copy(line.Content.Salt[:], fields.Salt)
		line.Commitment = line.Content.Commitment()
	}
	if line.Hash = line.Leaf.Hash(); line.Hash != fields.Hash {
		return nil, fmt.Errorf("entry %d was changed: it hashes to %s, but states %s", line.Index, line.Hash, fields.Hash)
	}
	if !bytes.Equal(text, line.Append(make([]byte, 0, len(text)))) {
		return nil, fmt.Errorf("entry %d was edited: its fields are not the ones that a log writes, in their order and spelling", line.Index)
	}
	return line, nil
}
