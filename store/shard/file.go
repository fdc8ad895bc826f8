package shard

import (
	"encoding/binary"
	"errors"
)

// File is one shard of a file's tree. At level 0 its parts are chunks and
// holes; above, they are the File shards of the level below.
type File struct {
	Level int
	Parts []Content
}

// Encode returns the shard's bytes.
func (f *File) Encode() []byte {
	dst := appendHeader(make([]byte, 0, 16+40*len(f.Parts)), fileBody, f.Level)
	dst = binary.AppendUvarint(dst, uint64(len(f.Parts)))
	for _, p := range f.Parts {
		dst = p.Append(dst)
	}
	return dst
}

// Span returns the bytes that f covers, and how many of them lie in holes.
func (f *File) Span() (size, holes int64) {
	for _, p := range f.Parts {
		size += p.Size
		holes += p.Holes
	}
	return size, holes
}

// DecodeFile is the inverse of File.Encode.
func DecodeFile(data []byte) (*File, error) {
	r, level := readHeader(data, fileBody)
	f := &File{Level: level}
	// Holes never touch, so two parts take at least a hash's worth of bytes.
	n := r.Count(1)
	if n == 0 || n > 1+r.Len()/16 {
		r.Fail(errors.New("its number of parts is impossible"))
		n = 0
	}
	f.Parts = make([]Content, n)
	var size int64
	for i := 0; i < n && r.Err() == nil; i++ {
		p := ReadContent(r)
		size += p.Size
		switch {
		case p.Size == 0 || size > MaxFileSize:
			r.Fail(errors.New("a part's length is impossible"))
		case (p.Form == FormShard) != (level > 0):
			r.Fail(errors.New("a part does not belong at its level"))
		case i > 0 && p.Form == FormHole && f.Parts[i-1].Form == FormHole:
			r.Fail(errors.New("two holes touch"))
		}
		f.Parts[i] = p
	}
	return f, end(r)
}
