package mode

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/xetfs/xetfs/internal/binenc"
	"github.com/xetfs/xetfs/store/ident"
)

// formatVersion starts every setting, message and stored value of this package.
const formatVersion = 1

// maxHeads bounds a list of commits.
const maxHeads = 256

// maxCount bounds heights and rounds, so that adding to one cannot overflow.
const maxCount = 1 << 62

var errNewer = errors.New("it needs a newer xetfs")

// open returns a reader of what follows data's version.
func open(data []byte) *binenc.Reader {
	r := binenc.NewReader(data)
	if v := r.Byte(); v > formatVersion {
		r.Fail(fmt.Errorf("its format is %d, and %w", v, errNewer))
	} else if v < formatVersion {
		r.Fail(errors.New("it has no version"))
	}
	return r
}

func appendList[T any](dst []byte, list []T, item func(T, []byte) []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(list)))
	for _, v := range list {
		dst = item(v, dst)
	}
	return dst
}

func readList[T any](r *binenc.Reader, limit int, item func(*binenc.Reader) T) (list []T) {
	for n := r.Uvarint(uint64(limit)); n > 0 && r.Err() == nil; n-- {
		list = append(list, item(r))
	}
	return list
}

func appendNumbers(dst []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		dst = binary.AppendUvarint(dst, n)
	}
	return dst
}

func readNumber(r *binenc.Reader) uint64 { return r.Uvarint(math.MaxUint64) }

func appendIDs(dst []byte, ids []ident.Git) []byte {
	return appendList(dst, ids, func(id ident.Git, dst []byte) []byte { return append(dst, id[:]...) })
}

func readIDs(r *binenc.Reader) []ident.Git {
	return readList(r, maxHeads, func(r *binenc.Reader) (id ident.Git) { r.Fill(id[:]); return id })
}

func appendDevices(dst []byte, devices []ident.Device) []byte {
	return appendList(dst, devices, func(d ident.Device, dst []byte) []byte { return append(dst, d[:]...) })
}

func readDevices(r *binenc.Reader) []ident.Device {
	devices := readList(r, MaxDevices, func(r *binenc.Reader) (d ident.Device) { r.Fill(d[:]); return d })
	for i, d := range devices {
		if slices.Contains(devices[:i], d) {
			r.Fail(errors.New("it names a device twice"))
		}
	}
	return devices
}

// union returns the ids of all lists, sorted, each once.
func union(lists ...[]ident.Git) []ident.Git {
	return slices.Compact(slices.SortedFunc(slices.Values(slices.Concat(lists...)), ident.Git.Compare))
}

// filter returns, in a new slice, the items that keep takes.
func filter[T any](list []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(list), func(v T) bool { return !keep(v) })
}

func subset[T comparable](part, whole []T) bool {
	return !slices.ContainsFunc(part, func(v T) bool { return !slices.Contains(whole, v) })
}
