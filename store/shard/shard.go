package shard

import (
	"errors"
	"fmt"

	"github.com/xetfs/xetfs/internal/binenc"
)

const (
	// Magic starts every shard.
	Magic   = "SHAR"
	version = 2

	// MaxSize is the greatest length of a version 2 shard.
	MaxSize = 128 << 10
	// maxLevel is more than any tree needs, since every level at least halves
	// the number of shards.
	maxLevel = 48
)

// ErrInvalid is wrapped by every error of the decoders.
var ErrInvalid = errors.New("invalid shard")

// bodyKind is the header byte that says what a version 2 shard holds.
type bodyKind uint8

const (
	rootBody bodyKind = 1
	dirBody  bodyKind = 2
	fileBody bodyKind = 3
)

func appendHeader(dst []byte, kind bodyKind, level int) []byte {
	return append(append(dst, Magic...), version, byte(kind), byte(level), 0)
}

// readHeader returns a reader of the body, already failed if the header is wrong.
func readHeader(data []byte, want bodyKind) (r *binenc.Reader, level int) {
	r = binenc.NewReader(data)
	if len(data) > MaxSize {
		r.Fail(fmt.Errorf("it is longer than %d bytes", MaxSize))
	}
	if string(r.Take(len(Magic))) != Magic {
		r.Fail(errors.New("it does not start with SHAR"))
	}
	switch v := r.Byte(); {
	case v > version:
		r.Fail(fmt.Errorf("its version, %d, needs a newer xetfs", v))
	case v < version:
		r.Fail(fmt.Errorf("version %d cannot describe a folder", v))
	}
	kind, level := bodyKind(r.Byte()), int(r.Byte())
	if kind != want || level > maxLevel || r.Byte() != 0 {
		r.Fail(errors.New("it is not the kind of shard that was expected"))
	}
	return r, level
}

func end(r *binenc.Reader) error {
	if err := r.End(); err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return nil
}

// EncodeRoot returns the root shard of a version whose top directory is top.
func EncodeRoot(top *Entry) []byte { return top.Append(appendHeader(nil, rootBody, 0)) }

// DecodeRoot is the inverse of EncodeRoot.
func DecodeRoot(data []byte) (Entry, error) {
	r, level := readHeader(data, rootBody)
	top := ReadEntry(r)
	if level != 0 || top.Name != "" || top.Kind != KindDir {
		r.Fail(errors.New("its top is not a nameless directory"))
	}
	return top, end(r)
}
