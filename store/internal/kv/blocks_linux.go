package kv

import (
	"os"

	"golang.org/x/sys/unix"
)

func allocate(f *os.File, n int64) error { return unix.Fallocate(int(f.Fd()), 0, 0, n) }

func punch(f *os.File, off, n int64) error {
	return unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, off, n)
}

func mapForWriting(pages []byte) { _ = unix.Madvise(pages, unix.MADV_POPULATE_WRITE) }

// unmap must be given pages of a shared mapping. It would empty any others.
func unmap(pages []byte) { _ = unix.Madvise(pages, unix.MADV_DONTNEED) }
