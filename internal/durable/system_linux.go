package durable

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// SyncDisk flushes the whole filesystem that holds f.
func SyncDisk(f *os.File) error { return unix.Syncfs(int(f.Fd())) }

// Origin returns what a copy of a file does not share with it, and whether its ctime
// differs from its mtime.
func Origin(path string) (inode uint64, born time.Time, touched bool, err error) {
	var s unix.Statx_t
	err = unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_BASIC_STATS|unix.STATX_BTIME, &s)
	return s.Ino, time.Unix(s.Btime.Sec, int64(s.Btime.Nsec)), s.Ctime != s.Mtime, err
}
