package tree

import (
	"context"
	"slices"
	"strings"
	"syscall"

	"github.com/xetfs/xetfs/store/shard"
)

// Attr is what stat gives.
type Attr struct {
	Node                NodeID
	Ino                 uint64
	Mode                uint32 // the type and all permission bits
	Links               uint32
	Owner               Owner
	Rdev                uint32
	Size, Data          int64 // Data is the part of Size that is not holes
	ATime, MTime, CTime shard.Time
}

const (
	setIDBits = syscall.S_ISUID | syscall.S_ISGID
	dirSize   = 4096
)

func fileType(kind shard.Kind, special uint32) uint32 {
	switch {
	case special != 0:
		return special
	case kind == shard.KindDir:
		return syscall.S_IFDIR
	case kind == shard.KindSymlink:
		return syscall.S_IFLNK
	}
	return syscall.S_IFREG
}

func (n *node) attr() Attr {
	e, l := &n.entry, &n.local
	a := Attr{
		Node: n.id, Ino: l.ino, Mode: fileType(e.Kind, l.special) | uint32(e.Mode|l.setID), Links: uint32(len(n.links)),
		Owner: l.owner, Rdev: l.rdev, Size: e.Content.Size + int64(len(e.Target)), Data: e.Content.Size - e.Content.Holes,
		ATime: l.atime, MTime: e.MTime, CTime: l.ctime,
	}
	switch {
	case n.dir != nil:
		a.Size, a.Data, a.Links = dirSize, dirSize, a.Links*uint32(min(2+n.dir.subdirs, 1<<31))
	case n.work != nil:
		a.Size, a.Data, a.MTime = n.work.size, n.work.data, n.work.mtime
	}
	return a
}

// GetAttr describes a node.
func (t *Tree) GetAttr(id NodeID) (Attr, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n, err := t.node(id)
	if err != nil {
		return Attr{}, err
	}
	return n.attr(), nil
}

// AttrChange lists the attributes to set. Those that are nil stay.
type AttrChange struct {
	Mode, UID, GID *uint32
	ATime, MTime   *shard.Time
	// DropSetID clears the bits that a write or a change of owner clears.
	DropSetID bool
}

// SetAttr changes a node's attributes.
func (t *Tree) SetAttr(ctx context.Context, id NodeID, c AttrChange) (a Attr, err error) {
	err = t.edit(ctx, id, func(n *node) error {
		if c.Mode != nil {
			n.entry.Mode, n.local.setID = uint16(*c.Mode&shard.ModeBits), uint16(*c.Mode&setIDBits)
		}
		if c.DropSetID && n.dir == nil {
			if n.local.setID &^= syscall.S_ISUID; n.entry.Mode&syscall.S_IXGRP != 0 {
				n.local.setID = 0
			}
		}
		set(&n.local.owner.UID, c.UID)
		set(&n.local.owner.GID, c.GID)
		set(&n.local.atime, c.ATime)
		if w := n.work; w == nil {
			set(&n.entry.MTime, c.MTime)
		} else if set(&w.mtime, c.MTime); w.saved != nil {
			set(&w.saved.mtime, c.MTime)
		} else {
			w.bare = w.bare && c.MTime == nil
		}
		a = n.attr()
		return nil
	})
	return a, err
}

func set[T any](dst, v *T) {
	if v != nil {
		*dst = *v
	}
}

// reachable returns a node unless a Rebase has replaced it. The kernel answers
// ESTALE by looking the name up again.
func (t *Tree) reachable(id NodeID) (*node, error) {
	n, err := t.node(id)
	if err == nil && n.stray != "" && n.opens == 0 {
		return nil, syscall.ESTALE
	}
	return n, err
}

// edit lets fn change a node's entry and local state, and logs the result.
func (t *Tree) edit(ctx context.Context, id NodeID, fn func(*node) error) error {
	return t.change(ctx, func() error {
		n, err := t.reachable(id)
		if err != nil {
			return err
		}
		entry, local := n.entry, n.local
		n.local.ctime = now()
		if err = fn(n); err == nil && len(n.links) > 0 && n.journaled() {
			err = t.log(n.putOp(n.links[0]))
		}
		if err != nil {
			n.entry, n.local = entry, local
			return err
		}
		if n.dir != nil && n.entry.MTime != entry.MTime {
			n.dir.synced.MTime = n.entry.MTime
		}
		if t.saveLocal(n); !n.unpublished && !entry.Equal(&n.entry) {
			t.markDirty(n)
		}
		return nil
	})
}

// Readlink returns a symlink's target.
func (t *Tree) Readlink(id NodeID) (string, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n, err := t.node(id)
	if err != nil {
		return "", err
	}
	return n.entry.Target, nil
}

// Xattrs returns a node's extended attributes, which must not be changed.
func (t *Tree) Xattrs(id NodeID) ([]shard.Xattr, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n, err := t.node(id)
	if err != nil {
		return nil, err
	}
	return n.entry.Xattrs, nil
}

// XattrMode says what SetXattr does, and what it expects to find.
type XattrMode uint8

// The modes of SetXattr.
const (
	XattrSet XattrMode = iota
	XattrCreate
	XattrReplace
	XattrRemove
)

// SetXattr sets or removes an extended attribute in the user namespace.
func (t *Tree) SetXattr(ctx context.Context, id NodeID, x shard.Xattr, mode XattrMode) error {
	if !strings.HasPrefix(x.Name, shard.XattrPrefix) {
		return syscall.ENOTSUP
	} else if x.Name == shard.XattrPrefix {
		return syscall.EINVAL
	}
	return t.edit(ctx, id, func(n *node) error {
		list := slices.Clone(n.entry.Xattrs)
		i, found := slices.BinarySearchFunc(list, x.Name, func(o shard.Xattr, name string) int { return strings.Compare(o.Name, name) })
		switch {
		case found && mode == XattrCreate:
			return syscall.EEXIST
		case !found && mode >= XattrReplace:
			return syscall.ENODATA
		case found:
			list = slices.Delete(list, i, i+1)
		}
		if mode != XattrRemove {
			list = slices.Insert(list, i, x)
		}
		size := 0
		for _, x := range list {
			size += x.Size()
		}
		if size > shard.MaxXattrBytes {
			return syscall.ENOSPC
		}
		n.entry.Xattrs = list
		return nil
	})
}
