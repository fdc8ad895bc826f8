package durable

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// SyncDisk flushes every filesystem.
func SyncDisk(*os.File) error { return unix.Sync() }

// Origin is as on Linux.
func Origin(path string) (inode uint64, born time.Time, touched bool, err error) {
	var s unix.Stat_t
	err = unix.Stat(path, &s)
	return s.Ino, time.Unix(s.Btim.Unix()), s.Ctim != s.Mtim, err
}
