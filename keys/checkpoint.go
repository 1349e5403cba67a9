package keys

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/tallystick-log/tallystick/tree"
)

// Checkpoint states a log's size and root (c2sp.org/tlog-checkpoint).
type Checkpoint struct {
	Origin string
	tree.Head
}

// Text returns what is signed.
func (c Checkpoint) Text() []byte {
	text := append(append(make([]byte, 0, len(c.Origin)+68), c.Origin...), '\n')
	text = append(strconv.AppendUint(text, c.Size, 10), '\n')
	return append(base64.StdEncoding.AppendEncode(text, c.Root[:]), '\n')
}

// ParseCheckpoint reads a checkpoint, signed or not. It checks no signature,
// and passes over extension lines.
func ParseCheckpoint(signed []byte) (Checkpoint, error) {
	lines := strings.SplitN(string(noteText(signed)), "\n", 4)
	if len(lines) < 4 || lines[0] == "" {
		return Checkpoint{}, errors.New("a checkpoint begins with three lines: origin, size and root")
	}
	size, err := strconv.ParseUint(lines[1], 10, 63)
	if err != nil || strconv.FormatUint(size, 10) != lines[1] {
		return Checkpoint{}, fmt.Errorf("the checkpoint's size %.40q is not a decimal number", lines[1])
	}
	root, err := tree.ParseHash(lines[2])
	if err != nil {
		return Checkpoint{}, fmt.Errorf("the checkpoint's root: %w", err)
	}
	return Checkpoint{lines[0], tree.Head{Size: size, Root: root}}, nil
}
