package tree

import (
	"context"
	"slices"
	"syscall"
)

// RenameMode is one of the flags of renameat2, or none.
type RenameMode uint8

// The modes of Rename.
const (
	Replace RenameMode = iota
	NoReplace
	Exchange
)

// Rename moves a name.
func (t *Tree) Rename(ctx context.Context, fromDir NodeID, from string, toDir NodeID, to string, mode RenameMode) error {
	// A file that takes another's place while it is being written is published
	// first, or a crash or a version would have neither's bytes. So is one that
	// becomes ignored, whose chunks must move. Once is enough, even if the writing goes on.
	var published []NodeID
	unready := func(n *node) bool { return n.work != nil && n.refs > 0 && !slices.Contains(published, n.id) }
	for {
		var early NodeID
		err := t.changeName(ctx, func() error {
			p, n, err := t.existing(fromDir, from)
			if err != nil {
				return err
			}
			q, err := t.liveDir(toDir)
			if err != nil {
				return err
			}
			old, err := t.child(q, to)
			if err == nil {
				err = t.checkRename(n, old, q, to, mode)
			}
			switch {
			case err != nil || n == old:
				return err
			case unready(n) && (old != nil || t.ignores(q, to, false)):
				early = n.id
			case mode == Exchange && unready(old):
				early = old.id
			default:
				return t.relocate(p, from, q, to, mode == Exchange)
			}
			return nil
		})
		if early == 0 {
			return err
		}
		if err := t.publishNow(ctx, early); err != nil {
			return err
		}
		published = append(published, early)
	}
}

func (t *Tree) checkRename(n, old, q *node, to string, mode RenameMode) error {
	switch {
	case t.reserved(q, to):
		return syscall.EPERM
	case old == nil && mode == Exchange:
		return syscall.ENOENT
	case old != nil && mode == NoReplace:
		return syscall.EEXIST
	case q.within(n) || mode == Exchange && n.within(old) && n != old:
		return syscall.EINVAL
	case n.dir != nil && q.depth() >= maxDepth:
		return syscall.ENAMETOOLONG
	case old != nil && old != n && mode == Replace:
		return t.checkReplace(old, n.dir != nil)
	}
	return nil
}

// within reports whether n is dir or lies beneath it.
func (n *node) within(dir *node) bool {
	for n != nil && n != dir {
		n = n.parent()
	}
	return n != nil
}

// relocate is rename for an application: it decides what is synced afterwards.
func (t *Tree) relocate(p *node, from string, q *node, to string, exchange bool) error {
	n, old := p.dir.kids[from], q.dir.kids[to]
	o := op{code: opRename, path: p.path(from), to: q.path(to), at: now()}
	var revealed []*node
	land := func(n *node, l link, q *node, to string, old *node, flag opFlags) error {
		unsynced, err := t.landing(n, l, q, to, old)
		if o.flags |= flagIf(unsynced, flag); n.dir != nil && l.unsynced && !unsynced {
			revealed = append(revealed, n)
		}
		return err
	}
	err := land(n, n.links[n.linkAt(p, from)], q, to, old, flagUnsynced)
	if exchange && err == nil {
		o.code, err = opExchange, land(old, old.links[old.linkAt(q, to)], p, from, nil, flagBackUnsynced)
	}
	if err == nil {
		t.vacate(n, p, from)
		err = t.rename(p, from, q, to, o)
	}
	for i := 0; i < len(revealed) && err == nil; i++ {
		// The rename has happened, so it must not be tried again.
		if err := t.reveal(revealed[i], revelation{now: t.Rules()}); err != nil {
			t.opts.Log.Warn("what a renamed directory holds stays on this device", "path", o.to, "error", err)
		}
	}
	return err
}

// rename moves the loaded node at from in p, over or in exchange for the one at to in q.
func (t *Tree) rename(p *node, from string, q *node, to string, o op) error {
	n, old, exchange, at := p.dir.kids[from], q.dir.kids[to], o.code == opExchange, o.at
	if err := t.log(o); err != nil {
		return err
	}
	l := t.detach(n, p, from, at)
	l.parent, l.name, l.unsynced = q, to, o.flags&flagUnsynced != 0
	if from != to {
		l.conflict = nil
	}
	switch {
	case exchange:
		back := t.detach(old, q, to, at)
		t.attach(old, link{parent: p, name: from, id: back.id, unsynced: o.flags&flagBackUnsynced != 0}, at)
		old.local.ctime = at
		t.saveLocal(old)
	case old != nil:
		// An editor's save is an edit of the file that it replaces.
		inherits := old.dir == nil && old.entry.Kind == n.entry.Kind && old.journaled() && old.local.special == 0
		if was := t.unlink(old, q, to, at); inherits {
			t.locals.set(l.id, nil)
			l.id, l.conflict = was.id, was.conflict
		}
	}
	t.attach(n, l, at)
	n.local.ctime = at
	t.saveLocal(n)
	return nil
}
