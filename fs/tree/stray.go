package tree

import (
	"path"
	"strings"

	"github.com/xetfs/xetfs/store/ident"
)

// homeless reports whether n has something that exists nowhere else, and so must
// get a name at once.
func (n *node) homeless() bool {
	return len(n.links) == 0 && n.stray != "" && (n.local.special != 0 || n.work != nil && (n.unpublished || n.work.saved != nil))
}

// shelter rehomes n if it is homeless. If that fails, its next save tries again.
func (t *Tree) shelter(n *node) {
	if !n.homeless() {
		return
	}
	if err := t.rehome(n); err != nil {
		t.opts.Log.Error("a file that is being written has lost its name", "path", n.stray, "error", err)
	}
}

// rehome gives a stray that was written to a name again: its old one if that is
// free, and otherwise a conflict copy's beside it.
func (t *Tree) rehome(n *node) error {
	above, name := path.Split(n.stray)
	dir, err := t.makeDirs(above, n.strayUnsynced || n.local.special != 0)
	if err != nil {
		return err
	}
	e := n.putOp(link{id: ident.NewNode()}).entry
	l := link{parent: dir, name: name, id: e.ID, unsynced: n.strayUnsynced}
	for attempt := 0; ; attempt++ {
		there, err := t.child(dir, l.name)
		if err != nil {
			return err
		}
		if there == nil && !t.reserved(dir, l.name) {
			break
		}
		if s := n.work; there != nil && s != nil && s.saved != nil && s.saved.settled && there.entry.SameData(&e) && there.work == nil &&
			there.hasUnsyncedName() == l.unsynced {
			return nil // equal content is no conflict
		}
		c := e.ConflictCopy(name, n.entry.Content, attempt)
		l.name, l.conflict = c.Name, c.Conflict
	}
	// No version has this name yet, and the old content is not to appear under it.
	was := n.unpublished
	n.unpublished, n.local.ino = true, inoOf(l.id)
	if err = t.introduce(n, l, now()); err != nil {
		n.unpublished = was
		return err
	}
	t.nameChanged(l)
	t.attrChanged(dir)
	return nil
}

// makeDirs returns the directory at a path, and makes what is absent of it. Where
// a file is in the way, it returns the directory that holds that file.
func (t *Tree) makeDirs(full string, unsynced bool) (*node, error) {
	dir := t.root
	for name := range strings.FieldsFuncSeq(full, func(r rune) bool { return r == '/' }) {
		next, err := t.child(dir, name)
		if err == nil && next == nil {
			e := NewDir()
			l := link{parent: dir, name: name, id: e.ID, unsynced: unsynced}
			next = t.newNode(e, t.plainLocal(e.ID, e.MTime))
			err = t.introduce(next, l, e.MTime)
			t.nameChanged(l)
			t.attrChanged(dir)
		}
		if err != nil || next.dir == nil {
			return dir, err
		}
		dir = next
	}
	return dir, nil
}
