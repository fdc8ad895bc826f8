package tree

import (
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/google/btree"

	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
)

// NodeID names a node while the kernel knows it. None is used twice.
type NodeID uint64

// RootID is the top directory's.
const RootID NodeID = 1

// node is a file or directory in memory. The tree's lock guards all but draft.
type node struct {
	id   NodeID
	refs uint64
	// entry is what the next Fold publishes. Name, ID and Conflict are in links.
	entry shard.Entry
	local local
	links []link // one for a directory; none once it is deleted
	// unpublished keeps the node out of every version: it is special, or a new
	// file whose first writer has not finished.
	unpublished bool
	// stray is the path that a Rebase took from the node. If it is written to
	// after all, it comes back there, or beside it as a conflict copy.
	stray         string
	strayUnsynced bool
	// private means that the content may have chunks in the private scope alone.
	private bool
	born    time.Time // if an application made it

	dir *directory

	opens, writers int32
	work           *work // set exactly when draft is
	mu             sync.Mutex
	draft          *draft
}

// link is one name of a node.
type link struct {
	parent   *node
	name     string
	id       ident.Node
	conflict *shard.Conflict
	unsynced bool
}

// directory is the part of a node that only directories have.
type directory struct {
	kids map[string]*node
	// over holds the names for which kids, and not entry.Listing, is the truth.
	over    *btree.BTreeG[string]
	absent  map[string]struct{} // names that the kernel was told are not here
	subdirs int64
	synced  shard.Entry // its listing and mtime without the unsynced entries
	dirty   bool        // over holds something for Fold, and so does every ancestor's
}

var nameLists = btree.NewFreeListG[string](32)

func (d *directory) overrides(name string) bool { return d.over != nil && d.over.Has(name) }

func (d *directory) override(name string) {
	if d.over == nil {
		d.over = btree.NewWithFreeListG(16, btree.Less[string](), nameLists)
	}
	d.over.ReplaceOrInsert(name)
}

func (t *Tree) newNode(e shard.Entry, l local) *node {
	t.lastID++
	n := &node{id: t.lastID, entry: e, local: l, unpublished: l.special != 0}
	if e.Kind == shard.KindDir {
		n.dir = &directory{subdirs: e.Totals.Subdirs, synced: e}
	}
	return n
}

// entryAs returns the entry that stands for n under one of its names.
func (n *node) entryAs(l link) shard.Entry {
	e := n.entry
	e.Name, e.ID, e.Conflict = l.name, l.id, l.conflict
	return e
}

func (n *node) linkAt(parent *node, name string) int {
	return slices.IndexFunc(n.links, func(l link) bool { return l.parent == parent && l.name == name })
}

func (n *node) parent() *node {
	if len(n.links) == 0 {
		return nil
	}
	return n.links[0].parent
}

// path returns the slash-separated path of name in the directory n.
func (n *node) path(name string) string {
	names := []string{name}
	for ; n.parent() != nil; n = n.parent() {
		names = append(names, n.links[0].name)
	}
	slices.Reverse(names)
	return strings.Join(names, "/")
}

func (l link) path() string {
	if l.parent == nil {
		return ""
	}
	return l.parent.path(l.name)
}

func (t *Tree) node(id NodeID) (*node, error) {
	if n := t.nodes[id]; n != nil {
		return n, nil
	}
	return nil, syscall.ESTALE
}

// liveDir returns a directory that has not been deleted.
func (t *Tree) liveDir(id NodeID) (*node, error) {
	switch n, err := t.node(id); {
	case err != nil:
		return nil, err
	case n.dir == nil:
		return nil, syscall.ENOTDIR
	case len(n.links) == 0:
		return nil, syscall.ENOENT
	default:
		return n, nil
	}
}

func (t *Tree) reserved(dir *node, name string) bool {
	return dir == t.root && slices.Contains(t.opts.Reserved, name)
}

// child returns the node called name in dir, loading it if need be, or nil.
func (t *Tree) child(dir *node, name string) (*node, error) {
	if len(name) > shard.MaxName {
		return nil, syscall.ENAMETOOLONG
	}
	if n := dir.dir.kids[name]; n != nil || dir.dir.overrides(name) || t.reserved(dir, name) {
		return n, nil
	}
	e, err := t.local.Lookup(noWait, dir.entry.Listing, name)
	if e == nil {
		return nil, err
	}
	l, links, err := t.loadLocal(dir, e)
	if err != nil {
		return nil, err
	}
	n := t.newNode(*e, l)
	for i, l := range links {
		named := n.entryAs(l)
		twin, err := t.twin(&l.parent.entry, &l.parent.dir.synced, &named)
		if err != nil {
			return nil, err
		}
		links[i].unsynced = twin == nil
		n.setSynced(twin)
	}
	for _, l := range links {
		n.addLink(l)
	}
	return n, nil
}

// resolve returns the node at a slash-separated path, or nil.
func (t *Tree) resolve(path string) (n *node, err error) {
	n = t.root
	for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		if n.dir == nil {
			return nil, nil
		}
		if n, err = t.child(n, name); n == nil {
			break
		}
	}
	return n, err
}

func (n *node) addLink(l link) {
	d := l.parent.dir
	if d.kids == nil {
		d.kids = make(map[string]*node)
	}
	d.kids[l.name], n.links, n.private = n, append(n.links, l), n.private || l.unsynced
	delete(d.absent, l.name)
}

func (n *node) dropLink(parent *node, name string) link {
	i := n.linkAt(parent, name)
	l := n.links[i]
	n.links = slices.Delete(n.links, i, i+1)
	delete(parent.dir.kids, name)
	return l
}

// attach gives n a name, as a change.
func (t *Tree) attach(n *node, l link, at shard.Time) {
	n.addLink(l)
	n.stray = ""
	t.touch(n, l, at, 1)
}

// detach takes a name from n, as a change.
func (t *Tree) detach(n, parent *node, name string, at shard.Time) link {
	l := n.dropLink(parent, name)
	t.touch(n, l, at, -1)
	return l
}

func (t *Tree) touch(n *node, l link, at shard.Time, delta int64) {
	p := l.parent
	p.dir.override(l.name)
	if n.dir != nil {
		p.dir.subdirs += delta
	}
	if !l.unsynced && n.local.special == 0 {
		t.syncAbove(l, at)
	}
	if p.entry.MTime != at {
		p.entry.MTime, p.local.ctime = at, at
		t.saveLocal(p)
	}
	// A name that is gone must not stay in over, where it would hide a peer's entry.
	if n.journaled() || delta < 0 {
		t.markDirty(p)
	}
}

// journaled reports whether a replay of the journal would find n.
func (n *node) journaled() bool {
	return !n.unpublished || n.local.special != 0 || n.work != nil && n.work.saved != nil
}

// markDirty says that n's entry must be folded again.
func (t *Tree) markDirty(n *node) {
	if n.dir != nil {
		if n.dir.dirty {
			t.opts.Changed()
			return
		}
		n.dir.dirty = true
	}
	for _, l := range n.links {
		if l.parent == nil {
			t.opts.Changed()
			continue
		}
		l.parent.dir.override(l.name)
		t.markDirty(l.parent)
	}
}

func (t *Tree) ref(n *node) Attr {
	n.refs++
	t.nodes[n.id] = n
	t.watchCrowd()
	return n.attr()
}

// Forget takes back count of the references that lookups and creations gave.
func (t *Tree) Forget(id NodeID, count uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n := t.nodes[id]; n != nil && n != t.root {
		t.unref(n, count)
	}
}

func (t *Tree) unref(n *node, count uint64) {
	if n.refs -= min(count, n.refs); n.refs == 0 {
		delete(t.nodes, n.id)
		t.release(n)
	}
}

// release lets go of n, and then of its parents, if nothing needs them in memory.
func (t *Tree) release(n *node) {
	if n.opens == 0 && n.work == nil && (n.local.special == 0 || len(n.links) == 0 && n.stray == "") {
		delete(t.busy, n)
	}
	changed := func(l link) bool { return l.parent == nil || l.parent.dir.overrides(l.name) }
	if _, busy := t.busy[n]; busy || n.refs > 0 || slices.ContainsFunc(n.links, changed) ||
		n.dir != nil && (len(n.dir.kids) > 0 || n.dir.dirty || n.dir.over != nil) {
		return
	}
	links := n.links
	n.links = nil
	for _, l := range links {
		if delete(l.parent.dir.kids, l.name); len(l.parent.dir.kids) == 0 {
			l.parent.dir.kids = nil
			t.release(l.parent)
		}
	}
}
