package tree

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"

	"github.com/xetfs/xetfs/internal/journal"
	"github.com/xetfs/xetfs/store"
)

// replay builds the tree from the journal's last checkpoint and what follows it.
func (t *Tree) replay() (notes []Note, err error) {
	records, err := t.survivors()
	if err != nil {
		return nil, err
	}
	var raws [][]byte
	var ops []op
	for _, rec := range records {
		raws, ops = append(raws, rec.raw), append(ops, rec.ops...)
	}
	if len(raws) == 0 {
		root, note, err := t.opts.Start()
		if err != nil {
			return nil, err
		}
		ops = []op{{code: opRoot, root: root, whole: root}, {code: opNote, data: note}}
		raws = [][]byte{encodeRecord(nil, store.Mark{}, ops)}
	}
	start := 0
	for i, o := range ops {
		switch o.code {
		case opRoot:
			start = i
		case opRow:
			if t.locals.recent[o.id] = o.data; len(o.data) == 0 {
				t.locals.recent[o.id] = nil
			}
		case opNote:
			t.note, notes = o.data, append(notes, o.data)
		}
	}
	if err := t.plant(ops[start]); err != nil {
		return nil, err
	}
	// The journal has these already, so nothing is logged.
	t.behind = true
	for _, o := range slices.DeleteFunc(ops[start:], func(o op) bool { return o.code >= opRoot }) {
		t.ops++
		if err := t.opts.Source.Retry(noWait, func() error { return t.redo(o) }); err != nil {
			return nil, fmt.Errorf("cannot replay the change of %q in %s: %w", o.path, t.opts.Journal, err)
		}
	}
	t.behind = false
	if _, err := t.scope.Sync(); err != nil {
		return nil, err
	}
	t.journal, err = journal.Create(t.opts.Journal, raws...)
	t.records, t.synced = int64(len(raws)), 0
	return notes, err
}

func (t *Tree) plant(o op) error {
	synced, syncedErr := t.opts.Source.Root(noWait, o.root)
	top, err := t.opts.Source.Root(noWait, o.whole)
	if err = cmp.Or(syncedErr, err); err != nil {
		return fmt.Errorf("cannot read the folder's top directory: %w", err)
	}
	l, links, err := t.loadLocal(nil, &top)
	t.root = t.newNode(top, l)
	t.root.links, t.root.dir.synced = links, synced
	t.ref(t.root)
	return err
}

// place returns the directory of a path, the last name, and what has that name.
func (t *Tree) place(full string) (dir *node, name string, n *node, err error) {
	above, name := path.Split(full)
	if dir, err = t.resolve(above); err != nil {
		return nil, "", nil, err
	}
	if dir == nil || dir.dir == nil {
		return nil, "", nil, errors.New("its directory is not there")
	}
	if n = dir; name != "" {
		n, err = t.child(dir, name)
	}
	return dir, name, n, err
}

// redo repeats o. A name that o expects may be absent, if it was a file that had
// not been saved yet.
func (t *Tree) redo(o op) error {
	p, name, n, err := t.place(o.path)
	if err != nil {
		return err
	}
	if o.code == opPut || o.code == opDraft {
		return t.redoPut(o, p, name, n)
	}
	q, to := p, ""
	if o.code != opRemove {
		if q, to, _, err = t.place(o.to); err != nil {
			return err
		}
	}
	switch {
	case n == nil:
		for _, dir := range []*node{p, q} {
			if dir.entry.MTime = o.at; o.flags&flagUnsynced == 0 {
				dir.dir.synced.MTime = o.at
			}
			t.markDirty(dir)
		}
		return nil
	case o.code == opRemove:
		return t.remove(n, p, name, o.at)
	case o.code == opLink:
		if q.dir.kids[to] != nil {
			return nil
		}
		return t.link(n, link{parent: q, name: to, id: o.id, unsynced: o.flags&flagUnsynced != 0}, o.at)
	}
	return t.rename(p, name, q, to, o)
}

func (t *Tree) redoPut(o op, p *node, name string, n *node) error {
	e := o.entry
	fresh := n == nil
	if fresh {
		n = t.newNode(e, o.local)
	}
	o.local.group, o.local.placed = n.local.group, n.local.placed
	n.local, n.private = o.local, n.private || o.flags&flagPrivate != 0
	n.entry.Mode, n.entry.Xattrs = e.Mode, e.Xattrs
	switch {
	case o.code == opDraft:
		n.unpublished = n.unpublished || fresh
		n.draft = t.drafter(n.private).from(o.size, o.pieces...)
		n.work = &work{size: o.size, data: o.size, mtime: e.MTime, saved: &saved{pieces: o.pieces, size: o.size, mtime: e.MTime}}
		t.busy[n] = struct{}{}
	case n.dir != nil:
		if n.entry.MTime != e.MTime {
			n.entry.MTime, n.dir.synced.MTime = e.MTime, e.MTime
		}
	default:
		n.entry, n.draft, n.work, n.unpublished = e, nil, nil, n.local.special != 0
	}
	if fresh {
		return t.introduce(n, link{parent: p, name: name, id: e.ID, conflict: e.Conflict, unsynced: o.flags&flagUnsynced != 0}, o.at)
	}
	t.saveLocal(n)
	t.markDirty(n)
	return nil
}
