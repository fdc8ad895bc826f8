package tree

import (
	"context"
	"slices"
	"syscall"
	"time"

	"github.com/xetfs/xetfs/store/gitobj"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
)

// Limits that applications meet as ENAMETOOLONG and EMLINK.
const (
	maxDepth = 2048
	maxLinks = 4000
)

// entryCost is the room that a new name is taken to need.
const entryCost = 512

// Spec describes a node to make.
type Spec struct {
	Mode   uint32 // the type and all permission bits
	Owner  Owner
	Rdev   uint32
	Target string // of a symlink
}

// vacancy returns dir if name can be made in it.
func (t *Tree) vacancy(dir NodeID, name string) (*node, error) {
	p, err := t.liveDir(dir)
	if err != nil {
		return nil, err
	}
	switch n, err := t.child(p, name); {
	case err != nil:
		return nil, err
	case n != nil:
		return nil, syscall.EEXIST
	case t.reserved(p, name):
		return nil, syscall.EPERM
	}
	return p, t.scope.Admit(entryCost)
}

func (n *node) depth() (depth int) {
	for ; n.parent() != nil; n = n.parent() {
		depth++
	}
	return depth
}

// spawn returns a node for spec, with the name that it is to have in p.
func (t *Tree) spawn(p *node, name string, spec Spec) (_ *node, first link, err error) {
	id := ident.NewNode()
	first = link{parent: p, name: name, id: id, unsynced: t.ignores(p, name, spec.Mode&syscall.S_IFMT == syscall.S_IFDIR)}
	e := shard.Entry{Kind: shard.KindFile, Mode: uint16(spec.Mode & shard.ModeBits), MTime: now()}
	l := t.plainLocal(id, e.MTime)
	l.owner, l.setID = spec.Owner, uint16(spec.Mode&setIDBits)
	inherited := p.local.setID & syscall.S_ISGID
	if inherited != 0 {
		l.owner.GID = p.local.owner.GID
	}
	switch kind := spec.Mode & syscall.S_IFMT; kind {
	case syscall.S_IFDIR:
		if e.Kind, l.setID = shard.KindDir, l.setID|inherited; p.depth() >= maxDepth {
			return nil, first, syscall.ENAMETOOLONG
		}
	case syscall.S_IFLNK:
		if e.Kind, e.Target = shard.KindSymlink, spec.Target; len(e.Target) > shard.MaxTarget {
			return nil, first, syscall.ENAMETOOLONG
		}
		fallthrough
	case syscall.S_IFREG:
		e.Git, e.Writer = gitobj.ID(gitobj.Blob, []byte(e.Target)), t.opts.Writer()
	default:
		l.special, l.rdev = kind, spec.Rdev
	}
	n := t.newNode(e, l)
	n.born = time.Now()
	return n, first, nil
}

// Make makes a directory, a symlink, a special file or an empty file, and
// returns it with one reference.
func (t *Tree) Make(ctx context.Context, dir NodeID, name string, spec Spec) (a Attr, err error) {
	err = t.changeName(ctx, func() error {
		p, err := t.vacancy(dir, name)
		if err != nil {
			return err
		}
		n, l, err := t.spawn(p, name, spec)
		if err == nil {
			err = t.introduce(n, l, n.entry.MTime)
		}
		if err == nil {
			a = t.ref(n)
		}
		return err
	})
	return a, err
}

// introduce logs and gives n, which has no name, its first.
func (t *Tree) introduce(n *node, l link, at shard.Time) error {
	if n.journaled() {
		o := n.putOp(l)
		o.at = at
		if err := t.log(o); err != nil {
			return err
		}
	}
	if n.local.special != 0 {
		t.busy[n] = struct{}{}
	}
	t.attach(n, l, at)
	t.saveLocal(n)
	return nil
}

// Link gives a file another name, and returns it with one more reference.
func (t *Tree) Link(ctx context.Context, id, dir NodeID, name string) (a Attr, err error) {
	if err := t.publishNow(ctx, id); err != nil {
		return a, err
	}
	err = t.changeName(ctx, func() error {
		n, err := t.reachable(id)
		if err != nil {
			return err
		}
		p, err := t.vacancy(dir, name)
		if err != nil {
			return err
		}
		l := link{parent: p, name: name, id: ident.NewNode()}
		if !slices.ContainsFunc(n.links, func(l link) bool { return !l.unsynced }) {
			l.unsynced = t.ignores(p, name, false)
		}
		// A file with no name was written as a synced one.
		if l.unsynced && !n.private {
			l.unsynced, err = t.transfer(n.entry.Content, t.scope, t.opts.Private)
		}
		if err == nil {
			err = t.link(n, l, now())
		}
		if err == nil {
			a = t.ref(n)
		}
		return err
	})
	return a, err
}

func (t *Tree) link(n *node, l link, at shard.Time) error {
	switch {
	case n.dir != nil:
		return syscall.EPERM
	case len(n.links) >= maxLinks:
		return syscall.EMLINK
	case len(n.links) == 0:
		n.local.ctime = at
		return t.introduce(n, l, at)
	}
	if err := t.log(op{code: opLink, path: n.links[0].path(), to: l.path(), id: l.id, at: at, flags: flagIf(l.unsynced, flagUnsynced)}); err != nil {
		return err
	}
	n.local.ctime = at
	t.attach(n, l, at)
	t.saveLocal(n)
	return nil
}

// Remove deletes a name, which must be an empty directory's if isDir and no
// directory's otherwise.
func (t *Tree) Remove(ctx context.Context, dir NodeID, name string, isDir bool) error {
	return t.change(ctx, func() error {
		p, n, err := t.existing(dir, name)
		if err == nil {
			err = t.checkReplace(n, isDir)
		}
		if err != nil {
			return err
		}
		t.vacate(n, p, name)
		return t.remove(n, p, name, now())
	})
}

func (t *Tree) existing(dir NodeID, name string) (p, n *node, err error) {
	if p, err = t.liveDir(dir); err != nil {
		return nil, nil, err
	}
	if n, err = t.child(p, name); err == nil && n == nil {
		err = syscall.ENOENT
	}
	return p, n, err
}

// checkReplace reports whether n can make way for a directory, or for something else.
func (t *Tree) checkReplace(n *node, isDir bool) error {
	switch {
	case n.dir == nil && isDir:
		return syscall.ENOTDIR
	case n.dir == nil:
		return nil
	case !isDir:
		return syscall.EISDIR
	}
	return t.checkEmpty(n)
}

func (t *Tree) remove(n, p *node, name string, at shard.Time) error {
	if err := t.log(op{code: opRemove, path: p.path(name), at: at, flags: flagIf(n.links[n.linkAt(p, name)].unsynced, flagUnsynced)}); err != nil {
		return err
	}
	t.unlink(n, p, name, at)
	return nil
}

func (t *Tree) unlink(n, p *node, name string, at shard.Time) link {
	l := t.detach(n, p, name, at)
	t.locals.set(l.id, nil)
	n.local.ctime = at
	t.saveLocal(n)
	t.release(n)
	return l
}
