package records

import (
	"encoding/binary"
	"errors"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/tallystick-log/tallystick/tree"
)

// A block holds the contents of consecutive entries. Blocks are small, because
// a filtered page may open one for each entry that it shows. Opening them is most
// of such a page's time. Blocks of 16 would halve the decompression, but cost 14
// more bytes an event.
const (
	blockEntries = 32
	blockBytes   = 32 << 10
	// Fewer bytes than this aren't worth the sequencer's time to compress.
	compressFrom = 4 << 10
	maxDecoded   = 256 << 20
)

// Body is an entry's content, or the mark that it was removed.
type Body struct {
	tree.Content
	RemovedBy uint64 // the control entry that accounts for its absence; 0 if it is there
}

// Block is bodies that are compressed, but not yet placed or encrypted.
type Block struct {
	Count int
	Loose bool // too small to compress well; Repack merges it with its neighbours
	plain []byte
}

// The low bits of the number that describes a body in a block.
const (
	tagSameWriter = iota // the rest is its length
	tagNewWriter         // the rest is its length, and the writer follows
	tagRemoved           // the rest is RemovedBy
	tagBits       = 2
)

const (
	codecNone = iota
	codecZstd
)

var (
	// MinLZ would compress in two fifths of zstd's time, but costs 49 more bytes an event.
	// Neither constructor fails on valid options. The cipher makes a checksum needless.
	encoder, _ = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false),
		zstd.WithAllLitEntropyCompression(true), zstd.WithWindowSize(1<<20), zstd.WithLowerEncoderMem(true))
	decoder, _ = zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecoderMaxMemory(maxDecoded))

	scratch = sync.Pool{New: func() any { return new([]byte) }}
)

// Compress appends data to dst as a zstd frame.
func Compress(dst, data []byte) []byte { return encoder.EncodeAll(data, dst) }

// Decompress is the inverse of Compress.
func Decompress(frame []byte) ([]byte, error) { return decoder.DecodeAll(frame, nil) }

// FillsBlock reports whether this many bodies of this total size compress well enough.
func FillsBlock(count, size int) bool { return count >= blockEntries*5/8 || size >= blockBytes/2 }

// Pack cuts bodies into blocks of about equal length.
func Pack(bodies []Body) []Block {
	blocks := make([]Block, 0, len(bodies)/blockEntries+1)
	for len(bodies) > 0 {
		parts := (len(bodies) + blockEntries - 1) / blockEntries
		count, size := 0, 0
		for share := (len(bodies) + parts - 1) / parts; count < share && size < blockBytes; count++ {
			if count > 0 && len(bodies[count].Body) >= blockBytes {
				break // It gets a block of its own, so that reading its neighbours stays cheap.
			}
			size += len(bodies[count].Body)
		}
		blocks = append(blocks, Block{count, !FillsBlock(count, size), encodeBlock(bodies[:count], size)})
		bodies = bodies[count:]
	}
	return blocks
}

// encodeBlock gives the codec, the salts, and then, through the codec, a tag for
// each body followed by all the bodies.
func encodeBlock(bodies []Body, size int) []byte {
	buffer := scratch.Get().(*[]byte)
	defer scratch.Put(buffer)
	text, writer := (*buffer)[:0], tree.Writer{}
	for i := range bodies {
		switch body := &bodies[i]; {
		case body.RemovedBy != 0:
			text = binary.AppendUvarint(text, body.RemovedBy<<tagBits|tagRemoved)
		case body.Writer != writer:
			writer = body.Writer
			text = append(binary.AppendUvarint(text, uint64(len(body.Body))<<tagBits|tagNewWriter), writer[:]...)
		default:
			text = binary.AppendUvarint(text, uint64(len(body.Body))<<tagBits) // with tagSameWriter
		}
	}
	salts := make([]byte, 0, blockEntries*len(tree.Salt{}))
	for i := range bodies {
		if body := &bodies[i]; body.RemovedBy == 0 {
			salts, text = append(salts, body.Salt[:]...), append(text, body.Body...)
		}
	}
	*buffer = text
	if size < compressFrom {
		return append(AppendSized(append(make([]byte, 0, 4+len(salts)+len(text)), codecNone), salts), text...)
	}
	return Compress(AppendSized(append(make([]byte, 0, 4+len(salts)+len(text)/4), codecZstd), salts), text)
}

var errBadBlock = errors.New("the block of bodies is malformed")

// decodedSize returns how many bytes decodeBlock will need for a block's bodies.
func decodedSize(plain []byte) int {
	in := Cursor{Rest: plain}
	codec := in.Byte()
	in.Sized()
	var frame zstd.Header
	if codec != codecZstd || frame.Decode(in.Rest) != nil || !frame.HasFCS {
		return len(plain)
	}
	return int(min(frame.FrameContentSize, maxDecoded))
}

func decodeBlock(plain []byte, count uint64) ([]Body, error) {
	in := Cursor{Rest: plain}
	codec, salts := in.Byte(), Cursor{Rest: in.Sized()}
	if codec == codecZstd {
		var err error
		if in.Rest, err = Decompress(in.Rest); err != nil {
			return nil, err
		}
	}
	if codec > codecZstd || count > uint64(len(in.Rest)) {
		return nil, errBadBlock
	}
	bodies, lengths := make([]Body, count), make([]uint64, 0, blockEntries)
	var writer tree.Writer
	for i := range bodies {
		tag := in.Uvarint()
		switch tag & (1<<tagBits - 1) {
		case tagRemoved:
			bodies[i].RemovedBy, tag = tag>>tagBits, 0
		case tagNewWriter:
			in.Fill(writer[:])
			fallthrough
		default:
			bodies[i].Writer = writer
			salts.Fill(bodies[i].Salt[:])
		}
		lengths = append(lengths, tag>>tagBits)
	}
	for i := range bodies {
		bodies[i].Body = in.Bytes(lengths[i])
	}
	if in.Bad || salts.Bad || len(in.Rest) > 0 {
		return nil, errBadBlock
	}
	return bodies, nil
}
