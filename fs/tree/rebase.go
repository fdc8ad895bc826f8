package tree

import (
	"cmp"
	"context"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
)

// Rebase moves the tree to another version. Under the tree's lock, next is given
// the top directory with all published changes, and returns the one to move to,
// with a new note or nil. It must read from a local Source only, and is called
// again after each fetch of what it or the move lacked.
//
// A file whose content changes gets a new node, so a descriptor that is open
// keeps the version that it opened.
func (t *Tree) Rebase(ctx context.Context, next func(working shard.Entry) (shard.Entry, Note, error)) error {
	return t.read(ctx, func() error {
		if err := t.fold(t.root); err != nil {
			return err
		}
		t.ops++
		from := t.top()
		to, note, err := next(from)
		if err != nil {
			return err
		}
		whole, err := t.overlaid(t.wholeTop(), from, to)
		if err != nil {
			return err
		}
		return t.moveTo(whole, to, note)
	})
}

// moveTo gives the folded tree two new tops, and a note unless that is nil.
func (t *Tree) moveTo(whole, synced shard.Entry, note Note) error {
	p := &plan{tree: t, from: t.wholeTop(), to: whole, synced: synced}
	if err := p.follow(t.root, twins{&whole, &synced}, ""); err != nil {
		return err
	}
	if err := p.loadPlaces(); err != nil {
		return err
	}
	if t.behind = true; note != nil {
		t.note = note
	}
	p.carryOut()
	// The tree has moved, whatever happens to the checkpoint. One that fails
	// is made up for before the next change.
	if err := t.checkpoint(); err != nil {
		t.opts.Log.Warn("cannot write to the journal", "error", err)
	}
	return nil
}

// plan is what a Rebase will do to the nodes in memory. Making it changes nothing,
// so it may fail for want of a shard.
type plan struct {
	tree     *Tree
	from, to shard.Entry // whole
	synced   shard.Entry
	arrivals map[ident.Node]arrival // the entries that are in a new place

	updates []update
	cuts    []cut
	moves   []cut
	stale   []link
}

type arrival struct {
	path  string
	entry *shard.Entry
}

// twins are what the two tops have at one path. Either may be nil.
type twins struct{ entry, synced *shard.Entry }

type update struct {
	node *node
	twins
}

// cut takes a name from a node. path is where the node belongs in the new version.
type cut struct {
	node *node
	link link
	path string
}

// follow plans for n to become e, at a path of the new version.
func (p *plan) follow(n *node, e twins, at string) error {
	p.updates = append(p.updates, update{n, e})
	if n.dir == nil || len(n.dir.kids)+len(n.dir.absent) == 0 {
		return nil
	}
	t, placed := p.tree, make(map[string]bool)
	changed := func(name string, now *shard.Entry) error {
		kid := n.dir.kids[name]
		if kid == nil {
			if _, cached := n.dir.absent[name]; cached {
				p.stale = append(p.stale, link{parent: n, name: name})
			}
			return nil
		}
		synced, err := t.twin(e.entry, e.synced, now)
		if placed[name] = true; err != nil {
			return err
		}
		return p.place(kid, kid.links[kid.linkAt(n, name)], twins{now, synced}, path.Join(at, name))
	}
	err := t.local.Diff(noWait, n.entry.Listing, e.entry.Listing, func(was, now *shard.Entry) error { return changed(cmp.Or(was, now).Name, now) })
	synced := cmp.Or(e.synced, new(shard.Entry)).Listing
	if err != nil || n.entry.Listing == n.dir.synced.Listing && e.entry.Listing == synced {
		return err
	}
	// An entry may become synced, or stop being so, and stay as it is.
	return t.local.Diff(noWait, n.dir.synced.Listing, synced, func(was, now *shard.Entry) error {
		name := cmp.Or(was, now).Name
		if n.dir.kids[name] == nil || placed[name] {
			return nil
		}
		same, err := t.local.Lookup(noWait, e.entry.Listing, name)
		if err != nil {
			return err
		}
		return changed(name, same)
	})
}

// place plans for n, whose name l now has the entries e.
func (p *plan) place(n *node, l link, e twins, at string) error {
	now := e.entry
	keeps := func(e *shard.Entry) bool {
		return e != nil && !n.unpublished && len(n.links) == 1 && e.Kind == n.entry.Kind && (n.dir != nil || e.SameData(&n.entry))
	}
	// Only a node that something holds on to needs to be followed through a move.
	if (now == nil || now.ID != l.id) && !n.unpublished && (n.dir != nil || n.opens > 0 || n.work != nil) {
		moved, err := p.arrival(l.id)
		if err != nil {
			return err
		}
		if keeps(moved.entry) {
			synced, err := p.tree.local.Resolve(noWait, &p.synced, moved.path)
			if err != nil {
				return err
			}
			l.unsynced = synced == nil
			p.moves = append(p.moves, cut{n, l, moved.path})
			return p.follow(n, twins{moved.entry, synced}, moved.path)
		}
		at = cmp.Or(moved.path, at)
	}
	if keeps(now) {
		return p.follow(n, e, at)
	}
	p.cuts = append(p.cuts, cut{n, l, at})
	if n.dir != nil {
		for name, kid := range n.dir.kids {
			if err := p.place(kid, kid.links[kid.linkAt(n, name)], twins{}, path.Join(at, name)); err != nil {
				return err
			}
		}
	}
	return nil
}

// searchBudget bounds the search for moved entries. One that is not found is
// treated as deleted and made again, which loses nothing.
const searchBudget = 1 << 14

func (p *plan) arrival(id ident.Node) (arrival, error) {
	if p.arrivals != nil {
		return p.arrivals[id], nil
	}
	found := make(map[ident.Node]arrival)
	err := p.tree.local.DiffAll(noWait, p.from.Listing, p.to.Listing, func(at string, was, now *shard.Entry) error {
		switch {
		case now == nil:
			return fs.SkipDir
		case len(found) >= searchBudget:
			return fs.SkipAll
		case was == nil || was.ID != now.ID:
			found[now.ID] = arrival{at, now}
			if now.Totals.Files > searchBudget/16 {
				return fs.SkipDir
			}
		}
		return nil
	})
	if err == nil {
		p.arrivals = found
	}
	return found[id], err
}

// loadPlaces makes sure that the directories that nodes will go to are here.
func (p *plan) loadPlaces() error {
	for _, c := range p.cuts {
		if c.node.work == nil && c.node.local.special == 0 {
			continue
		}
		dir, err := p.tree.local.Resolve(noWait, &p.to, strings.TrimSuffix(path.Dir(c.path), "."))
		if dir != nil {
			err = p.tree.local.List(noWait, dir.Listing, "", func(*shard.Entry) error { return nil })
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *plan) carryOut() {
	t := p.tree
	for _, c := range slices.Concat(p.moves, p.cuts) {
		t.displace(c)
	}
	for _, l := range p.stale {
		delete(l.parent.dir.absent, l.name)
		t.nameChanged(l)
	}
	for _, u := range p.updates {
		n := u.node
		if len(n.links) > 0 {
			n.links[0].id, n.links[0].conflict, n.links[0].unsynced = u.entry.ID, u.entry.Conflict, u.synced == nil
		}
		if n.entry, n.local.ctime = *u.entry, now(); n.dir != nil {
			n.dir.subdirs = u.entry.Totals.Subdirs
		}
		n.setSynced(u.synced)
		t.attrChanged(n)
	}
	slices.SortFunc(p.moves, func(a, b cut) int { return strings.Compare(a.path, b.path) })
	for _, m := range p.moves {
		t.move(m)
	}
	for _, c := range slices.Concat(p.moves, p.cuts) {
		t.shelter(c.node)
		t.release(c.node)
	}
}

// displace takes a name from a node, not as a change: the new version lacks it.
func (t *Tree) displace(c cut) {
	n, d := c.node, c.link.parent.dir
	was := n.dropLink(c.link.parent, c.link.name)
	if d.overrides(c.link.name) {
		if d.over.Delete(c.link.name); d.over.Len() == 0 {
			d.over = nil
		}
	}
	if len(n.links) == 0 {
		n.stray, n.strayUnsynced = c.path, was.unsynced
	} else {
		t.locals.set(c.link.id, nil)
		t.saveLocal(n)
	}
	t.nameChanged(c.link)
	t.attrChanged(n)
}

// move gives a displaced node its name in the new version. If something else has
// been loaded there, the node and all beneath it stay strays.
func (t *Tree) move(m cut) {
	above, name := path.Split(m.path)
	dir, _ := t.resolve(above)
	if dir == nil || dir.dir == nil || dir.dir.kids[name] != nil || dir.within(m.node) {
		t.scatter(m.node, m.path)
		return
	}
	l := link{parent: dir, name: name, id: m.link.id, conflict: m.node.entry.Conflict, unsynced: m.link.unsynced}
	m.node.addLink(l)
	m.node.stray = ""
	t.saveLocal(m.node)
	t.nameChanged(l)
}

func (t *Tree) scatter(n *node, at string) {
	if n.dir == nil {
		return
	}
	for name, kid := range n.dir.kids {
		c := cut{kid, link{parent: n, name: name}, path.Join(at, name)}
		t.displace(c)
		t.scatter(kid, c.path)
		t.shelter(kid)
	}
}

func (t *Tree) nameChanged(l link) {
	if t.watcher != nil && l.parent.refs > 0 {
		t.watcher.NameChanged(l.parent.id, l.name)
	}
}

func (t *Tree) attrChanged(n *node) {
	if t.watcher != nil && n.refs > 0 {
		t.watcher.AttrChanged(n.id)
	}
}
