package tree

import (
	"slices"

	"github.com/xetfs/xetfs/internal/ignore"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// fold writes the shards of the directory n, if it has changed. It leaves the
// tree consistent wherever it fails.
func (t *Tree) fold(n *node) (err error) {
	d := n.dir
	if !d.dirty {
		return nil
	}
	var whole, synced []shardtree.Change
	if d.over != nil {
		d.over.Ascend(func(name string) bool {
			w, s := shardtree.Change{Name: name}, shardtree.Change{Name: name}
			w.Entry, s.Entry, err = t.foldName(n, name)
			whole, synced = append(whole, w), append(synced, s)
			return err == nil
		})
	}
	if i := slices.IndexFunc(synced, func(c shardtree.Change) bool { return c.Name == ignore.File }); i >= 0 && n == t.root && err == nil {
		var was *shard.Entry
		if was, err = t.local.Lookup(noWait, d.synced.Listing, ignore.File); err == nil {
			t.edited.note(was, synced[i].Entry)
		}
	}
	if err != nil {
		return err
	}
	alike := n.entry.Listing == d.synced.Listing && slices.Equal(whole, synced)
	s, err := t.local.Edit(noWait, d.synced, synced)
	w := withListing(n.entry, &s)
	if err == nil && !alike {
		w, err = t.privateDrafts.src.Edit(noWait, n.entry, whole)
	}
	if err != nil {
		return err
	}
	n.entry, d.synced, d.over = w, s, nil
	for _, c := range whole {
		if c.Entry == nil && d.kids[c.Name] != nil {
			d.override(c.Name)
		}
	}
	for _, c := range whole {
		if kid := d.kids[c.Name]; kid != nil {
			t.release(kid)
		}
	}
	d.dirty = false
	return nil
}

// foldName returns the entries that the two tops are to have for a name in dir. If
// they are equal, they are the same pointer.
func (t *Tree) foldName(dir *node, name string) (whole, synced *shard.Entry, err error) {
	n := dir.dir.kids[name]
	if n == nil || n.unpublished {
		return nil, nil, nil
	}
	l := n.links[n.linkAt(dir, name)]
	if n.dir != nil {
		err = t.fold(n)
	} else if n.private && !l.unsynced {
		err = t.share(n.entry.Content)
		n.private = err != nil || n.work != nil || n.hasUnsyncedName()
	}
	switch whole = new(n.entryAs(l)); {
	case l.unsynced:
		return whole, nil, err
	case n.dir != nil && (n.dir.synced.Listing != whole.Listing || n.dir.synced.MTime != whole.MTime):
		return whole, new(n.syncedAs(l)), err
	}
	return whole, whole, err
}

func (t *Tree) top() shard.Entry      { return t.root.syncedAs(t.root.links[0]) }
func (t *Tree) wholeTop() shard.Entry { return t.root.entryAs(t.root.links[0]) }
