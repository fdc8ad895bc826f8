package shard

import (
	"encoding/binary"
	"errors"

	"github.com/xetfs/xetfs/internal/binenc"
	"github.com/xetfs/xetfs/store/digest"
)

const (
	// MaxFileSize is the greatest length of a file: 1 PiB.
	MaxFileSize = 1 << 50
	// MaxChunkSize is the greatest length of a chunk.
	MaxChunkSize = 128 << 10
)

// Form is the tag of a content reference. Its values are stored; 3 is set aside
// for content in a foreign format.
type Form uint8

// The forms of content.
const (
	FormHole  Form = 0 // Size zero bytes, stored nowhere
	FormChunk Form = 1 // one chunk
	FormShard Form = 2 // what a File shard lists
)

// Content refers to a run of bytes: a whole file, or a part of one in a File
// shard. The zero value is the empty file. Equal values mean equal bytes.
type Content struct {
	Hash  digest.Hash // zero for a hole
	Size  int64
	Holes int64 // how much of Size lies in holes
	Form  Form
}

// Hole returns n zero bytes.
func Hole(n int64) Content { return Content{Form: FormHole, Size: n, Holes: n} }

// Chunk refers to the chunk h of n bytes.
func Chunk(h digest.Hash, n int) Content { return Content{Form: FormChunk, Hash: h, Size: int64(n)} }

// Append appends the encoding of c.
func (c Content) Append(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(c.Size)<<2|uint64(c.Form))
	if c.Form == FormShard {
		dst = binary.AppendUvarint(dst, uint64(c.Holes))
	}
	if c.Form != FormHole {
		dst = append(dst, c.Hash[:]...)
	}
	return dst
}

// ReadContent reads what Content.Append wrote.
func ReadContent(r *binenc.Reader) Content {
	v := r.Uvarint(MaxFileSize<<2 | 3)
	c := Content{Form: Form(v & 3), Size: int64(v >> 2)}
	switch c.Form {
	case FormHole:
		return Hole(c.Size)
	case FormChunk:
		if c.Size > MaxChunkSize {
			r.Fail(errors.New("a chunk is longer than 128 KiB"))
		}
	case FormShard:
		c.Holes = int64(r.Uvarint(uint64(c.Size)))
	default:
		r.Fail(errors.New("a content reference needs a newer xetfs"))
	}
	if c.Size == 0 {
		r.Fail(errors.New("a content reference is empty"))
	}
	r.Fill(c.Hash[:])
	return c
}
