package mount

import (
	"context"
	"errors"
	"io/fs"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// interruptGrace is how long an interrupted request goes on waiting. Any signal
// to the caller interrupts, and Go programs get one every few milliseconds.
const interruptGrace = time.Second

// request is the context of one request. It costs nothing until something waits on it.
type request struct {
	context.Context
	fs        *filesystem
	interrupt <-chan struct{}
	once      sync.Once
	waiting   context.Context
	cancel    context.CancelFunc
}

func (r *request) Done() <-chan struct{} {
	r.once.Do(func() {
		r.waiting, r.cancel = context.WithCancel(r.fs.waits)
		go func() {
			defer r.cancel()
			select {
			case <-r.waiting.Done():
			case <-r.interrupt:
			}
			select {
			case <-r.waiting.Done():
			case <-time.After(interruptGrace):
			}
		}()
	})
	return r.waiting.Done()
}

func (r *request) Err() error {
	r.Done()
	return r.waiting.Err()
}

// serve runs one request. With a nil interrupt, no signal ends it.
func (fs *filesystem) serve(interrupt <-chan struct{}, fn func(context.Context) error) fuse.Status {
	if !fs.gate.TryRLock() {
		return fuse.Status(syscall.ENOTCONN)
	}
	defer fs.gate.RUnlock()
	r := &request{Context: context.Background(), fs: fs, interrupt: interrupt}
	defer func() {
		if r.cancel != nil {
			r.cancel()
		}
	}()
	return fs.status(fn(r))
}

// shut waits for the requests in progress, and fails all later ones.
func (fs *filesystem) shut() { fs.shutting.Do(fs.gate.Lock) }

var errNotExist = fs.ErrNotExist

// status is the one place where errors become errnos.
func (fs *filesystem) status(err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	// An errno that is wrapped is the store's, not an answer about this file.
	if errno, ok := err.(syscall.Errno); ok { //nolint:errorlint // see above
		return fuse.Status(errno)
	}
	switch {
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return fuse.Status(syscall.ENOSPC)
	case errors.Is(err, errNotExist) && !errors.Is(err, syscall.ENOENT):
		return fuse.ENOENT
	case errors.Is(err, context.Canceled) && fs.waits.Err() == nil:
		return fuse.EINTR
	}
	if now := time.Now().Unix(); fs.logged.Swap(now) != now {
		fs.log.Warn("a request failed with EIO", "error", err)
	}
	return fuse.EIO
}
