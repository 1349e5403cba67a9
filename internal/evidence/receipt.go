package evidence

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// maxReceipt holds the largest event, in base64, saved as UTF-32.
const maxReceipt = 32 << 20

// Entry is what a receipt proves.
type Entry struct {
	Origin     string          `json:"origin"`
	Index      uint64          `json:"index"`
	Kind       tree.Kind       `json:"kind"`
	Hash       tree.Hash       `json:"hash"`
	LoggedAt   time.Time       `json:"logged_at"`
	Writer     *tree.Writer    `json:"writer,omitempty"`
	Event      json.RawMessage `json:"event,omitempty"` // a string if the body is not JSON, as a seal's
	SealedBy   *uint64         `json:"sealed_by"`       // the trusted seal whose root the proof leads to
	LogKeyOnly bool            `json:"log_key_only"`
	Cosigners  []string        `json:"cosigners,omitempty"` // the policy's witnesses that cosigned
}

// Facts implements Proof.
func (e *Entry) Facts() [][2]string {
	facts := [][2]string{
		{"log", e.Origin},
		{"entry", fmt.Sprintf("%d (%s)", e.Index, e.Kind)},
		{"logged at", e.LoggedAt.Format(time.RFC3339Nano)},
	}
	if e.Writer == nil {
		facts = append(facts, [2]string{"event", "not in this receipt, which proves the entry's place and time only"})
	} else {
		facts = append(facts, [2]string{"writer", e.Writer.String()}, [2]string{"event", string(e.Event)})
	}
	basis := "signed by the log key and the day key of its period"
	if e.LogKeyOnly {
		basis = "the log key alone. This is weaker than --trust: whoever holds that key today can backdate an entry"
	} else if e.SealedBy != nil {
		basis += fmt.Sprintf(", and under the root of seal %d", *e.SealedBy)
	}
	if len(e.Cosigners) > 0 {
		facts = append(facts, [2]string{"witnesses", strings.Join(e.Cosigners, ", ")})
	}
	return append(facts, [2]string{"proof", basis})
}

func readSmall(in io.Reader) ([]byte, error) {
	file, err := io.ReadAll(io.LimitReader(in, maxReceipt+1))
	if err != nil {
		return nil, unreadable{err}
	}
	if len(file) > maxReceipt {
		return nil, fmt.Errorf("the file is larger than %d MiB, which no receipt, root or proof is", maxReceipt>>20)
	}
	return file, nil
}

func checkReceiptFile(in io.Reader, anchor Anchor) (Proof, error) {
	file, err := readSmall(in)
	if err != nil {
		return nil, err
	}
	return checkReceipt(file, anchor)
}

// checkAnswer checks the receipt in a saved answer to an append, and nothing
// else of that answer.
func checkAnswer(in io.Reader, anchor Anchor) (Proof, error) {
	file, err := readSmall(in)
	if err != nil {
		return nil, err
	}
	var answer struct {
		Receipt string `json:"receipt"`
	}
	if json.Unmarshal(text.Decode(file), &answer) != nil || answer.Receipt == "" {
		return nil, errors.New(`this is not a receipt, nor one JSON object with a "receipt"`)
	}
	return checkReceipt([]byte(answer.Receipt), anchor)
}

func checkReceipt(file []byte, anchor Anchor) (Proof, error) {
	receipt, err := verify.ParseReceipt(file)
	if err != nil {
		return nil, err
	}
	if anchor.Trust != nil {
		err = receipt.Check(anchor.Trust)
	} else {
		err = receipt.CheckWithLogKey(anchor.LogKey)
	}
	if err != nil {
		return nil, err
	}
	checkpoint, err := keys.ParseCheckpoint(receipt.Checkpoint)
	if err != nil {
		return nil, err
	}
	leaf := &receipt.Leaf
	entry := &Entry{Origin: checkpoint.Origin, Index: leaf.Index, Kind: leaf.Kind, Hash: leaf.Hash(), LoggedAt: leaf.Time(), LogKeyOnly: anchor.Trust == nil}
	if anchor.Policy != nil {
		if entry.Cosigners, err = anchor.Policy.Check(receipt.Checkpoint); err != nil {
			return nil, fmt.Errorf("%w; `tally receipt %d --witnessed` fetches a cosigned receipt", err, leaf.Index)
		}
	}
	if content := receipt.Content; content != nil {
		if entry.Writer, entry.Event = &content.Writer, content.Body; !json.Valid(content.Body) {
			entry.Event, err = json.Marshal(string(content.Body))
		}
	}
	if anchor.Trust != nil {
		if _, closing := anchor.Trust.Period(leaf.Index); closing != nil && closing.Head == checkpoint.Head {
			entry.SealedBy = &closing.Number
		}
	}
	return entry, err
}
