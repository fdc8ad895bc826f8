package bittorrent

import (
	"io"
	"sync"
	"time"
)

// failureTime is ample for the client to deal with a read that has failed.
const failureTime = time.Second

// uploads is a torrent's reads for peers. The client panics if it learns of a failed
// one after the torrent is dropped.
type uploads struct {
	mu     sync.Mutex
	ended  bool
	failed time.Time
}

// read is io.ReaderAt for a piece of size bytes, which fill reads.
func (u *uploads) read(dst []byte, off, size int64, fill func(dst []byte) error) (int, error) {
	n := int(max(0, min(int64(len(dst)), size-off)))
	if err := fill(dst[:n]); err != nil && u.mayFail() {
		return 0, err
	} else if n < len(dst) {
		return n, io.EOF
	}
	return n, nil
}

func (u *uploads) mayFail() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.failed = time.Now()
	return !u.ended
}

// end makes every later read seem to succeed, so the client must send no more data.
// The torrent can be dropped when it returns.
func (u *uploads) end() {
	u.mu.Lock()
	u.ended = true
	since := time.Since(u.failed)
	u.mu.Unlock()
	time.Sleep(failureTime - since)
}
