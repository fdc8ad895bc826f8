package shard

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/xetfs/xetfs/internal/binenc"
	"github.com/xetfs/xetfs/store/digest"
)

// Dir is one shard of a directory's tree: Entries at level 0, Branches above.
// Either is sorted by the bytes of its names and is never empty.
type Dir struct {
	Level    int
	Entries  []Entry
	Branches []Branch
}

// Branch points to a Dir shard of the level below.
type Branch struct {
	Last string // the greatest name beneath it
	Hash digest.Hash
}

// Bounds returns the first and the last name in d itself.
func (d *Dir) Bounds() (first, last string) {
	if d.Level == 0 {
		return d.Entries[0].Name, d.Entries[len(d.Entries)-1].Name
	}
	return d.Branches[0].Last, d.Branches[len(d.Branches)-1].Last
}

// Encode returns the shard's bytes.
func (d *Dir) Encode() []byte {
	n := len(d.Entries) + len(d.Branches)
	dst := appendHeader(make([]byte, 0, 16+128*n), dirBody, d.Level)
	dst = binary.AppendUvarint(dst, uint64(n))
	for i := range d.Entries {
		dst = d.Entries[i].Append(dst)
	}
	for _, b := range d.Branches {
		dst = append(binenc.AppendBytes(dst, b.Last), b.Hash[:]...)
	}
	return dst
}

// DecodeDir is the inverse of Dir.Encode.
func DecodeDir(data []byte) (*Dir, error) {
	r, level := readHeader(data, dirBody)
	d := &Dir{Level: level}
	n := r.Count(minEntrySize)
	if n == 0 {
		r.Fail(errors.New("it lists nothing"))
	}
	if level == 0 {
		d.Entries = make([]Entry, n)
	} else {
		d.Branches = make([]Branch, n)
	}
	previous := ""
	for i := 0; i < n && r.Err() == nil; i++ {
		var name string
		if level == 0 {
			d.Entries[i] = ReadEntry(r)
			name = d.Entries[i].Name
		} else {
			name = r.String(MaxName)
			d.Branches[i].Last = name
			r.Fill(d.Branches[i].Hash[:])
		}
		if !ValidName(name) {
			r.Fail(fmt.Errorf("%q is not a legal name", name))
		}
		if name <= previous {
			r.Fail(fmt.Errorf("%q is out of order or given twice", name))
		}
		previous = name
	}
	return d, end(r)
}
