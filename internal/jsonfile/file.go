package jsonfile

import (
	"bytes"
	"sync"
)

// State is a value that a File keeps.
type State[T any] interface {
	// Clone returns a copy whose changes do not show in the original.
	Clone() T
}

// File keeps a state in memory and in a file. It is safe for concurrent use.
type File[T State[T]] struct {
	path  string
	mu    sync.Mutex
	now   T // replaced, never written through
	saved []byte
}

// Open reads the file at path as Read does. Without one, the state is first.
func Open[T State[T]](path string, version int, first T) (*File[T], error) {
	f := &File[T]{path: path, now: first}
	err := Read(path, version, &f.now)
	if err == nil {
		f.saved, err = encode(f.now)
	}
	return f, err
}

// Get returns the state, which the caller must not change.
func (f *File[T]) Get() T {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.now
}

// Jot changes the state in memory. The next Edit saves that too.
func (f *File[T]) Jot(fn func(*T)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.now = f.now.Clone()
	fn(&f.now)
}

// Edit changes the state durably, unless fn fails. It writes nothing if nothing differs.
func (f *File[T]) Edit(fn func(*T) error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := f.now.Clone()
	if err := fn(&next); err != nil {
		return err
	}
	data, err := encode(next)
	if err == nil && !bytes.Equal(data, f.saved) {
		err = Write(f.path, next)
	}
	if err == nil {
		f.now, f.saved = next, data
	}
	return err
}
