package tree

import (
	"context"
	"io/fs"
	"slices"
	"strings"
	"syscall"

	"github.com/xetfs/xetfs/store/shard"
)

// maxAbsent bounds the names per directory that may be cached as absent.
const maxAbsent = 32

// Lookup returns the node called name in dir, with one more reference. If there
// is none, it returns ENOENT, or a zero Attr if the Watcher will hear of the name
// when it appears.
func (t *Tree) Lookup(ctx context.Context, dir NodeID, name string) (a Attr, err error) {
	err = t.read(ctx, func() error {
		p, err := t.liveDir(dir)
		if err != nil {
			return err
		}
		switch n, err := t.child(p, name); {
		case err != nil:
			return err
		case n != nil:
			a = t.ref(n)
		case len(p.dir.absent) >= maxAbsent:
			return syscall.ENOENT
		case p.dir.absent == nil:
			p.dir.absent = map[string]struct{}{name: {}}
		default:
			p.dir.absent[name] = struct{}{}
		}
		return nil
	})
	return a, err
}

// DirEntry is one name in a listing.
type DirEntry struct {
	Name string
	Type uint32 // the S_IFMT bits
	Ino  uint64
}

// Dots returns the entries "." and ".." of dir.
func (t *Tree) Dots(dir NodeID) ([]DirEntry, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n, err := t.node(dir)
	if err != nil {
		return nil, err
	}
	above := n
	if n.parent() != nil {
		above = n.parent()
	}
	return []DirEntry{{".", syscall.S_IFDIR, n.local.ino}, {"..", syscall.S_IFDIR, above.local.ino}}, nil
}

// List returns, in order, the first limit entries of dir whose names are greater
// than after. So a listing in steps gives each name that stays exactly once.
func (t *Tree) List(ctx context.Context, dir NodeID, after string, limit int) (entries []DirEntry, err error) {
	err = t.read(ctx, func() error {
		p, err := t.liveDir(dir)
		if err == nil {
			entries, err = t.list(p, after, limit)
		}
		return err
	})
	return entries, err
}

func (t *Tree) list(p *node, after string, limit int) (entries []DirEntry, err error) {
	d := p.dir
	loaded := func(name string) {
		if n := d.kids[name]; n != nil {
			entries = append(entries, DirEntry{name, fileType(n.entry.Kind, n.local.special), n.local.ino})
		}
	}
	err = t.local.List(noWait, p.entry.Listing, after, func(e *shard.Entry) error {
		switch {
		case d.overrides(e.Name) || t.reserved(p, e.Name):
		case d.kids[e.Name] != nil:
			loaded(e.Name)
		default:
			entry := DirEntry{e.Name, fileType(e.Kind, 0), inoOf(e.ID)}
			if r, _ := t.locals.get(e.ID); r != nil {
				entry.Ino = r.ino
			}
			entries = append(entries, entry)
		}
		if len(entries) == limit {
			return fs.SkipAll
		}
		return nil
	})
	if err != nil || d.over == nil {
		return entries, err
	}
	stored := len(entries)
	d.over.AscendGreaterOrEqual(after+"\x00", func(name string) bool {
		if stored == limit && name > entries[stored-1].Name {
			return false
		}
		loaded(name)
		return len(entries) < stored+limit
	})
	slices.SortFunc(entries, func(a, b DirEntry) int { return strings.Compare(a.Name, b.Name) })
	return entries[:min(limit, len(entries))], nil
}

// checkEmpty returns ENOTEMPTY if the directory n has entries.
func (t *Tree) checkEmpty(n *node) error {
	entries, err := t.list(n, "", 1)
	if len(entries) > 0 {
		return syscall.ENOTEMPTY
	}
	return err
}
