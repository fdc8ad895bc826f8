package merge

import (
	"context"

	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// directory is one directory of the result, in which names may collide.
type directory struct {
	*merger
	start  shard.Entry
	names  map[string]*shard.Entry // over start's listing; nil removes
	losers []loser
}

type loser struct {
	entry *shard.Entry
	of    string
	base  shard.Content
}

func (d *directory) get(ctx context.Context, name string) (*shard.Entry, error) {
	if e, ok := d.names[name]; ok {
		return e, nil
	}
	return d.src.Lookup(ctx, d.start.Listing, name)
}

// place puts e under its name. Of two directories there it makes one; otherwise
// a directory, or the later file, keeps the name.
func (d *directory) place(ctx context.Context, e *shard.Entry, depth int) error {
	other, err := d.get(ctx, e.Name)
	if err != nil {
		return err
	}
	if other != nil && (other.Kind == shard.KindDir && e.Kind != shard.KindDir ||
		(other.Kind == shard.KindDir) == (e.Kind == shard.KindDir) && Later(other, e)) {
		e, other = other, e
	}
	switch {
	case other == nil || e.SameData(other):
	case other.Kind == shard.KindDir:
		if e, err = d.unite(ctx, e, other, depth); err != nil {
			return err
		}
	case e.Kind == shard.KindDir || !d.policy.Drops(e, other):
		d.losers = append(d.losers, loser{entry: other, of: e.Name})
	}
	d.names[e.Name] = e
	return nil
}

// unite returns the directory a with b's entries too.
func (m *merger) unite(ctx context.Context, a, b *shard.Entry, depth int) (*shard.Entry, error) {
	if depth > shardtree.MaxDepth {
		return nil, shardtree.ErrTooDeep
	}
	d := &directory{merger: m, start: *a, names: make(map[string]*shard.Entry)}
	err := m.src.Diff(ctx, a.Listing, b.Listing, func(_, e *shard.Entry) error {
		// What is united is stored as it is made, so this bounds time, not memory.
		if m.changes++; m.changes > 32*maxChanges {
			return ErrTooLarge
		}
		if e == nil {
			return nil
		}
		return d.place(ctx, e, depth+1)
	})
	if err != nil {
		return nil, err
	}
	united, err := d.finish(ctx)
	return &united, err
}

func (d *directory) finish(ctx context.Context) (shard.Entry, error) {
	for _, l := range d.losers {
		for attempt := 0; ; attempt++ {
			c := l.entry.ConflictCopy(l.of, l.base, attempt)
			there, err := d.get(ctx, c.Name)
			if err != nil {
				return d.start, err
			}
			if there == nil {
				d.names[c.Name] = &c
			}
			if there == nil || there.SameData(&c) {
				break
			}
		}
	}
	changes := make([]shardtree.Change, 0, len(d.names))
	for name, e := range d.names {
		changes = append(changes, shardtree.Change{Name: name, Entry: e})
	}
	return d.src.Edit(ctx, d.start, changes)
}
