package view

import (
	"context"
	"io/fs"
	"maps"
	"slices"
	"time"
)

// Epoch is the modification time of a node that has none of its own.
var Epoch = time.Unix(0, 0)

// Bytes is a File held in memory.
type Bytes struct {
	Data     []byte
	Key      string
	Volatile bool
}

// Attr implements Node.
func (b *Bytes) Attr() Attr {
	return Attr{Mode: 0o444, Size: int64(len(b.Data)), ModTime: Epoch, Key: b.Key, Volatile: b.Volatile}
}

// ReadAt implements File.
func (b *Bytes) ReadAt(_ context.Context, dst []byte, off int64) error {
	copy(dst, b.Data[off:])
	return nil
}

// DirAttr gives a Dir the attributes of a plain read-only directory.
type DirAttr struct{}

// Attr implements Node.
func (DirAttr) Attr() Attr { return Attr{Mode: fs.ModeDir | 0o555, ModTime: Epoch} }

// Maker makes a node when it is looked up, or returns fs.ErrNotExist.
type Maker func(ctx context.Context) (Node, error)

// Table is a Dir with a fixed set of names.
type Table struct {
	DirAttr
	Nodes map[string]Node
	// Made holds files that change. One that is in Optional is listed only if
	// it exists.
	Made     map[string]Maker
	Optional []string
}

// Lookup implements Dir.
func (t *Table) Lookup(ctx context.Context, name string) (Node, error) {
	if n := t.Nodes[name]; n != nil {
		return n, nil
	}
	if maker := t.Made[name]; maker != nil {
		return maker(ctx)
	}
	return nil, fs.ErrNotExist
}

// List implements Dir.
func (t *Table) List(ctx context.Context) (items []Item, _ error) {
	for _, name := range slices.Sorted(maps.Keys(t.Nodes)) {
		items = append(items, Item{Name: name, Type: t.Nodes[name].Attr().Mode.Type()})
	}
	for _, name := range slices.Sorted(maps.Keys(t.Made)) {
		if slices.Contains(t.Optional, name) {
			if _, err := t.Made[name](ctx); err != nil {
				continue
			}
		}
		items = append(items, Item{Name: name})
	}
	return items, nil
}
