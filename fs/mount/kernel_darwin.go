package mount

import (
	"errors"
	"os"
	"strings"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const detaching = unix.MNT_FORCE

func forKernel(o *fuse.MountOptions, _ bool) *fuse.MountOptions { return o }

// Check says what is missing if this machine cannot mount.
func Check() error {
	if _, err := os.Stat("/Library/Filesystems/macfuse.fs"); err != nil {
		return errors.New("FUSE is missing; install macFUSE")
	}
	return nil
}

// Table lists the mounts of xetfs. It touches none of them.
func Table() (entries []Entry, err error) {
	all := make([]unix.Statfs_t, 1024)
	n, err := unix.Getfsstat(all, unix.MNT_NOWAIT)
	for _, m := range all[:max(n, 0)] {
		if source := unix.ByteSliceToString(m.Mntfromname[:]); strings.HasPrefix(source, "xetfs-") {
			entries = append(entries, Entry{Point: unix.ByteSliceToString(m.Mntonname[:]), Source: source})
		}
	}
	return entries, err
}
