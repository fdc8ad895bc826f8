package shard

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/xetfs/xetfs/internal/binenc"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
)

// Limits of an Entry. They keep the largest one well inside a shard.
const (
	MaxName   = 255
	MaxTarget = 4095
	// MaxXattrBytes bounds the sum of Xattr.Size over one entry.
	MaxXattrBytes = 66 << 10
	// MaxWriter bounds Entry.Writer.
	MaxWriter = 64
	// ModeBits are the permission bits that are synced: all but setuid and setgid.
	ModeBits = 0o1777
	// XattrPrefix starts the name of every extended attribute that is synced.
	XattrPrefix = "user."

	minEntrySize = 24
)

// Kind is what an entry is. Its values are stored.
type Kind uint8

// The kinds of entry.
const (
	KindFile    Kind = 1
	KindDir     Kind = 2
	KindSymlink Kind = 3
)

// Entry is one name in a directory. Entries are values: whoever changes Xattrs
// or Conflict replaces them and never writes through them.
type Entry struct {
	Name   string
	ID     ident.Node
	Kind   Kind
	Mode   uint16
	MTime  Time
	Xattrs []Xattr // sorted by name
	// Git is the id of the entry's blob or tree. It is zero for a directory in
	// which git can hold nothing.
	Git ident.Git

	Content Content // of a file
	Target  string  // of a symlink
	// Writer names the device that wrote a file's or a symlink's content.
	Writer string
	// Conflict is set on a file or symlink that is a conflict copy.
	Conflict *Conflict

	Listing digest.Hash // a directory's top Dir shard; zero if it is empty
	Totals  Totals      // of a directory
}

// Totals sums up a directory. They are for display and for pruning searches;
// no file's bytes depend on them.
type Totals struct {
	Files     int64 // files and symlinks at any depth
	Bytes     int64 // their lengths
	Conflicts int64 // conflict copies among them
	Subdirs   int64 // directories directly inside
}

// Conflict records what a conflict copy lost to.
type Conflict struct {
	Of   string  // the name, in the same directory, that the other side kept
	Base Content // what both sides started from; empty if they share nothing
}

// Xattr is an extended attribute.
type Xattr struct{ Name, Value string }

// Size is what x counts towards MaxXattrBytes.
func (x Xattr) Size() int { return len(x.Name) + len(x.Value) + 8 }

// Time is an instant as Linux stores it.
type Time struct {
	Sec  int64
	Nsec uint32
}

// TimeOf converts t.
func TimeOf(t time.Time) Time { return Time{Sec: t.Unix(), Nsec: uint32(t.Nanosecond())} }

// Compare returns -1, 0 or 1 as t is before, at or after u.
func (t Time) Compare(u Time) int {
	return cmp.Or(cmp.Compare(t.Sec, u.Sec), cmp.Compare(t.Nsec, u.Nsec))
}

// Append appends the encoding of t.
func (t Time) Append(dst []byte) []byte {
	return binary.AppendUvarint(binary.AppendVarint(dst, t.Sec), uint64(t.Nsec))
}

// ReadTime reads what Time.Append wrote.
func ReadTime(r *binenc.Reader) Time {
	return Time{Sec: r.Varint(), Nsec: uint32(r.Uvarint(999_999_999))}
}

// ValidName reports whether name can be one element of a path.
func ValidName(name string) bool {
	return name != "" && name != "." && name != ".." && len(name) <= MaxName &&
		!strings.ContainsAny(name, "/\x00")
}

// SameData reports whether e and o hold the same bytes, target or entries.
func (e *Entry) SameData(o *Entry) bool {
	return e.Kind == o.Kind && e.Content == o.Content && e.Target == o.Target && e.Listing == o.Listing
}

// Equal reports whether e and o have the same encoding.
func (e *Entry) Equal(o *Entry) bool {
	return e.SameData(o) && e.Name == o.Name && e.ID == o.ID && e.Mode == o.Mode &&
		e.MTime == o.MTime && e.Git == o.Git && e.Writer == o.Writer && e.Totals == o.Totals &&
		slices.Equal(e.Xattrs, o.Xattrs) &&
		(e.Conflict == o.Conflict || e.Conflict != nil && o.Conflict != nil && *e.Conflict == *o.Conflict)
}

// Append appends the encoding of e.
func (e *Entry) Append(dst []byte) []byte {
	dst = append(binenc.AppendBytes(dst, e.Name), e.ID[:]...)
	dst = binary.AppendUvarint(append(dst, byte(e.Kind)), uint64(e.Mode))
	dst = binary.AppendUvarint(e.MTime.Append(dst), uint64(len(e.Xattrs)))
	for _, x := range e.Xattrs {
		dst = binenc.AppendBytes(binenc.AppendBytes(dst, x.Name), x.Value)
	}
	dst = append(dst, e.Git[:]...)
	switch e.Kind {
	case KindDir:
		dst = append(dst, e.Listing[:]...)
		for _, n := range [...]int64{e.Totals.Files, e.Totals.Bytes, e.Totals.Conflicts, e.Totals.Subdirs} {
			dst = binary.AppendUvarint(dst, uint64(n))
		}
		return dst
	case KindFile:
		dst = e.Content.Append(dst)
	case KindSymlink:
		dst = binenc.AppendBytes(dst, e.Target)
	}
	dst = binenc.AppendBool(binenc.AppendBytes(dst, e.Writer), e.Conflict != nil)
	if e.Conflict != nil {
		dst = e.Conflict.Base.Append(binenc.AppendBytes(dst, e.Conflict.Of))
	}
	return dst
}

// ReadEntry reads what Entry.Append wrote. It leaves the name for the caller to
// check, since the top directory has none.
func ReadEntry(r *binenc.Reader) (e Entry) {
	e.Name = r.String(MaxName)
	r.Fill(e.ID[:])
	e.Kind = Kind(r.Byte())
	e.Mode = uint16(r.Uvarint(ModeBits))
	e.MTime = ReadTime(r)
	e.Xattrs = readXattrs(r)
	r.Fill(e.Git[:])
	switch e.Kind {
	case KindDir:
		r.Fill(e.Listing[:])
		for _, n := range [...]*int64{&e.Totals.Files, &e.Totals.Bytes, &e.Totals.Conflicts, &e.Totals.Subdirs} {
			*n = int64(r.Uvarint(math.MaxInt64))
		}
		return e
	case KindFile:
		e.Content = ReadContent(r)
	case KindSymlink:
		e.Target = r.String(MaxTarget)
		if e.Target == "" || strings.Contains(e.Target, "\x00") {
			r.Fail(errors.New("a link's target is empty or holds NUL"))
		}
	default:
		r.Fail(errors.New("an entry is of an unknown kind"))
	}
	e.Writer = r.String(MaxWriter)
	if r.Bool() {
		e.Conflict = &Conflict{Of: r.String(MaxName), Base: ReadContent(r)}
		if !ValidName(e.Conflict.Of) {
			r.Fail(errors.New("a conflict copy names no legal original"))
		}
	}
	return e
}

func readXattrs(r *binenc.Reader) []Xattr {
	var xattrs []Xattr
	size, previous := 0, XattrPrefix
	for n := r.Count(2); n > 0 && r.Err() == nil; n-- {
		x := Xattr{Name: r.String(MaxName), Value: r.String(MaxXattrBytes)}
		size += x.Size()
		if size > MaxXattrBytes || x.Name <= previous ||
			!strings.HasPrefix(x.Name, XattrPrefix) || strings.Contains(x.Name, "\x00") {
			r.Fail(errors.New("an extended attribute is illegal, out of order or too large"))
		}
		xattrs, previous = append(xattrs, x), x.Name
	}
	return xattrs
}
