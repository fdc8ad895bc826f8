package kv

import (
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Badger writes through mmap, where a full disk is a fatal signal. So new data
// is refused well before the disk is full, and Badger is stopped a little later.
// If another program fills the disk, the ballast file is given up, which leaves
// room for deletions, cleanup and a restart.
const (
	reserve      = 192 << 20
	floor        = 40 << 20
	ballastBytes = 96 << 20
	ballastName  = "BALLAST"
)

// ErrFull is syscall.ENOSPC, with the way out.
var ErrFull = fmt.Errorf("the disk that holds the store is full; free some space or run xetfs cleanup (%w)", syscall.ENOSPC)

// Space watches the disk that a database is on.
type Space struct {
	dir string

	mu       sync.Mutex
	room     int64 // above the reserve, less what was admitted since measured
	measured time.Time
}

// Usage returns the size of the disk, its unused bytes, and how many of those
// new data may take.
func (s *Space) Usage() (total, free, room int64, err error) {
	var st unix.Statfs_t
	if err := unix.Statfs(s.dir, &st); err != nil {
		return 0, 0, 0, err
	}
	unit := int64(st.Bsize) //nolint:unconvert // its type depends on the platform
	free = int64(st.Bavail) * unit
	return int64(st.Blocks) * unit, free, max(free-reserve, 0), nil
}

// Admit returns ErrFull unless there is room for n more bytes of new data.
func (s *Space) Admit(n int64) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.room <= n || time.Since(s.measured) > 50*time.Millisecond {
		if _, _, s.room, err = s.Usage(); err != nil {
			return err
		}
		s.measured = time.Now()
	}
	if s.room <= n {
		return ErrFull
	}
	s.room -= n
	return nil
}

// Spare gives up the ballast if the disk is nearly full.
func (s *Space) Spare() { _ = s.ensure(0) }

// ensure returns ErrFull unless Badger can safely write n bytes.
func (s *Space) ensure(n int64) error {
	_, free, _, err := s.Usage()
	if err != nil || free >= n+floor {
		return err
	}
	path := filepath.Join(s.dir, ballastName)
	if os.Remove(path) != nil {
		return ErrFull
	}
	return s.ensure(n)
}

// refill makes the ballast file if it is gone and there is room for it.
func (s *Space) refill() {
	if _, _, room, _ := s.Usage(); room < ballastBytes {
		return
	}
	if f, err := os.OpenFile(filepath.Join(s.dir, ballastName), os.O_WRONLY|os.O_CREATE, 0o600); err == nil {
		_ = allocate(f, ballastBytes) // a filesystem that cannot do it goes without
		_ = f.Close()
	}
}
