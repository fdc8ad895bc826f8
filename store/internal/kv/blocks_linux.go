package kv

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

func allocate(f *os.File, n int64) error { return unix.Fallocate(int(f.Fd()), 0, 0, n) }

func punch(f *os.File, off, n int64) error {
	return unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, off, n)
}

// adviseRest asks for huge pages in what follows value in its log's mapping, to
// which its capacity reaches. That halves the cost of the page faults by which
// Badger writes.
func adviseRest(value []byte) error {
	rest := value[len(value):cap(value)]
	skip := int(-uintptr(unsafe.Pointer(unsafe.SliceData(rest))) & uintptr(os.Getpagesize()-1))
	if len(rest) < 1<<20 {
		return nil
	}
	return unix.Madvise(rest[skip:], unix.MADV_HUGEPAGE)
}
