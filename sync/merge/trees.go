package merge

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

type merger struct {
	src     *shardtree.Source
	policy  Policy
	root    *node
	nodes   []*node // all but the root, in the order in which they were found
	limit   int     // of changes
	changes int
	steps   int
	// joined remembers what byPath made of a base's and two sides' listings.
	joined map[[3]digest.Hash]shard.Entry
	// shallow leaves added and removed directories closed, so moves into and out
	// of them count as a delete and an add. That loses no edit.
	shallow bool
}

// Trees merges the top directories ours and theirs, which both come from base.
// Where the sides moved one entry to different places, ours decides. Where
// they changed too much to follow renames, entries are matched by path.
func Trees(ctx context.Context, src *shardtree.Source, base, ours, theirs shard.Entry, policy Policy) (shard.Entry, error) {
	return treesWithin(ctx, src, base, ours, theirs, policy, maxChanges)
}

func treesWithin(ctx context.Context, src *shardtree.Source, base, ours, theirs shard.Entry, policy Policy, limit int) (shard.Entry, error) {
	switch {
	case ours.Equal(&base) || ours.Equal(&theirs):
		return theirs, nil
	case theirs.Equal(&base):
		return ours, nil
	}
	start := func(shallow bool) *merger {
		return &merger{
			src: src, policy: policy, root: &node{base: &base, anchored: true},
			limit: limit, shallow: shallow, joined: make(map[[3]digest.Hash]shard.Entry),
		}
	}
	for _, shallow := range [...]bool{false, true} {
		m := start(shallow)
		err := m.trace(ctx, 0, &ours)
		if err == nil {
			err = m.trace(ctx, 1, &theirs)
		}
		if err == nil {
			return m.finish(ctx)
		}
		if !errors.Is(err, errTooLarge) {
			return shard.Entry{}, err
		}
	}
	m := start(false)
	m.join(m.root, &ours, &theirs)
	top, err := m.byPath(ctx, base.Listing, new(holding(*m.root.result, &ours)), &theirs, 0)
	if err != nil {
		return shard.Entry{}, err
	}
	return *top, nil
}

func (m *merger) finish(ctx context.Context) (shard.Entry, error) {
	m.decide(m.root)
	for _, n := range m.nodes {
		n.inherit()
		m.decide(n)
	}
	for _, n := range m.nodes {
		if n.result != nil {
			m.anchor(n)
		}
	}
	for _, n := range m.nodes {
		if n.result != nil {
			n.into.children = append(n.into.children, n)
		}
	}
	return m.build(ctx, m.root)
}

// pick is the three-way merge of one value. Where both changed it, a wins.
func pick[T comparable](base, a, b T) T {
	if a == base {
		return b
	}
	return a
}

// decide sets n's entry and directory, or leaves it deleted.
func (m *merger) decide(n *node) {
	a, inA := n.state(0)
	b, inB := n.state(1)
	if a == nil {
		a, inA, b = b, inB, nil
	}
	switch {
	case a == nil:
	case b != nil:
		m.join(n, a, b)
		n.result.Name, n.result.Conflict, n.into = a.Name, a.Conflict, inA
		if a.Name == n.base.Name && inA == n.parent {
			n.result.Name, n.into = b.Name, inB
			// A copy that either side marked as resolved stays so.
			if a.Conflict != nil || n.base.Conflict == nil {
				n.result.Conflict = b.Conflict
			}
		}
	// A deleted directory comes back only for the sake of what survives in it.
	case n.base == nil || a.Kind != shard.KindDir && (!a.SameData(n.base) || a.Name != n.base.Name || inA != n.parent):
		n.result, n.into = new(*a), inA
	}
}

// join merges the content and attributes of an entry that both sides still have.
func (m *merger) join(n *node, a, b *shard.Entry) {
	base := n.base
	if !Later(a, b) {
		a, b = b, a
	}
	e := *a
	switch {
	case a.Kind == shard.KindDir || a.SameData(b):
		e.MTime = pick(base.MTime, a.MTime, b.MTime)
	case a.SameData(base):
		e = *b
	case !b.SameData(base) && !m.policy.Drops(a, b):
		n.loser = b
	}
	e.ID, e.Mode = pick(base.ID, a.ID, b.ID), pick(base.Mode, a.Mode, b.Mode)
	e.Xattrs = joinXattrs(base.Xattrs, a.Xattrs, b.Xattrs)
	n.result = &e
}

// joinXattrs merges name by name. If the result would be too large, a's stand.
func joinXattrs(base, a, b []shard.Xattr) (joined []shard.Xattr) {
	if len(a)+len(b) == 0 {
		return nil
	}
	byName := make(map[string][3]shard.Xattr)
	for i, list := range [...][]shard.Xattr{base, a, b} {
		for _, x := range list {
			three := byName[x.Name]
			three[i] = x
			byName[x.Name] = three
		}
	}
	size := 0
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		three := byName[name]
		if x := pick(three[0], three[1], three[2]); x.Name != "" {
			joined, size = append(joined, x), size+x.Size()
		}
	}
	if size > shard.MaxXattrBytes {
		return a
	}
	return joined
}

// anchor connects n to the root. It brings back deleted directories on the way,
// and undoes a move where two directories were moved into each other.
func (m *merger) anchor(n *node) {
	var path []*node
	place := make(map[*node]int)
	for p := n; !p.anchored; p = p.into {
		if p.result == nil {
			p.revive()
		}
		if i, seen := place[p]; seen {
			m.breakCycle(path[i:])
			for _, q := range path[i:] {
				delete(place, q)
			}
			path = path[:i]
		}
		place[p], path = len(path), append(path, p)
	}
	for _, p := range path {
		p.anchored = true
	}
}

func (n *node) revive() {
	e, into := n.state(0)
	if e == nil {
		e, into = n.state(1)
	}
	if e == nil {
		e, into = n.base, n.parent
	}
	n.result, n.into = new(*e), into
}

// breakCycle puts one directory of the cycle where ours has it or, failing that,
// in the root.
func (m *merger) breakCycle(cycle []*node) {
	for _, n := range cycle {
		if e, into := n.state(0); e != nil && into != n.into && !n.reverted {
			n.result.Name, n.into, n.reverted = e.Name, into, true
			return
		}
	}
	cycle[0].into, cycle[0].reverted = m.root, true
}

// build returns the merged entry of n, with all that lies beneath it.
func (m *merger) build(ctx context.Context, n *node) (shard.Entry, error) {
	e := *n.result
	if e.Kind != shard.KindDir {
		return e, nil
	}
	if err := ctx.Err(); err != nil {
		return e, err
	}
	d := &directory{merger: m, start: holding(e, &shard.Entry{}), names: make(map[string]*shard.Entry)}
	a, _ := n.state(0)
	b, _ := n.state(1)
	switch {
	case a != nil && b != nil:
		d.start = holding(e, n.base)
		for name := range n.kids {
			d.names[name] = nil
		}
	case n.base == nil && !slices.ContainsFunc(n.at[:], func(sp *spot) bool { return sp != nil && sp.opened }):
		d.start = e
	}
	for _, kid := range n.children {
		built, err := m.build(ctx, kid)
		if err == nil {
			err = d.place(ctx, &built, 0)
		}
		if err != nil {
			return e, err
		}
		if kid.loser != nil {
			d.losers = append(d.losers, loser{kid.loser, built.Name, kid.base.Content})
		}
	}
	return d.finish(ctx)
}
