package merge

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/xetfs/xetfs/gitref"
	"github.com/xetfs/xetfs/store/gitobj"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// Merger derives the version that a set of heads shows. It is not safe for
// concurrent use.
type Merger struct {
	// Rules returns the latest of these records of the folder's log, and the
	// policy as of it.
	Rules func([]ident.Record) (ident.Record, Policy)
	// Lost, if set, is asked about a base whose shards cannot be read. If it
	// returns true, the merge goes on as if the sides shared nothing, which
	// keeps all that either has.
	Lost func(base *gitref.Commit) bool

	// merged remembers trees by their heads, since criss-crossed histories need
	// the merges of their bases, and of those bases' bases.
	// It becomes older only between merges: forgetting during one would make its
	// cost exponential in the length of the criss-cross.
	merged, older map[string]shard.Entry
}

// Heads returns the only head, or the derived merge of several, none of which
// may descend from another.
func (m *Merger) Heads(ctx context.Context, src *shardtree.Source, graph gitref.Graph, heads []*gitref.Commit) (*gitref.Commit, error) {
	if len(heads) == 1 {
		return heads[0], nil
	}
	if len(heads) == 0 {
		return nil, errors.New("there is no version to show")
	}
	if m.merged == nil || len(m.merged) >= 4096 {
		m.merged, m.older = make(map[string]shard.Entry), m.merged
	}
	heads = slices.SortedFunc(slices.Values(heads), gitref.Newer)
	top, err := m.tree(ctx, src, graph, heads)
	if err != nil {
		return nil, err
	}
	root, err := src.PutRoot(&top)
	if err != nil {
		return nil, err
	}
	record, _ := m.rules(heads)
	return gitref.Derive(gitref.Commit{Tree: gitobj.TreeOf(&top), Folder: heads[0].Folder, Root: root, Record: record}, heads)
}

// Forget drops what the Merger remembers, which a cleanup or a change in what
// Rules answers may have made untrue.
func (m *Merger) Forget() { m.merged, m.older = nil, nil }

func (m *Merger) rules(heads []*gitref.Commit) (ident.Record, Policy) {
	records := make([]ident.Record, len(heads))
	for i, c := range heads {
		records[i] = c.Record
	}
	return m.Rules(records)
}

func (m *Merger) tree(ctx context.Context, src *shardtree.Source, graph gitref.Graph, heads []*gitref.Commit) (shard.Entry, error) {
	if len(heads) == 0 {
		return shard.Entry{Kind: shard.KindDir}, nil
	}
	if len(heads) == 1 {
		return src.Root(ctx, heads[0].Root)
	}
	key := fmt.Sprint(gitref.IDs(heads))
	if top, ok := m.merged[key]; ok {
		return top, nil
	}
	if top, ok := m.older[key]; ok {
		m.merged[key] = top
		return top, nil
	}
	if err := ctx.Err(); err != nil {
		return shard.Entry{}, err
	}
	_, policy := m.rules(heads)
	rest, last := heads[:len(heads)-1], heads[len(heads)-1:]
	bases, err := graph.Bases(rest, last)
	if err != nil {
		return shard.Entry{}, err
	}
	ours, err := m.tree(ctx, src, graph, rest)
	if err != nil {
		return ours, err
	}
	theirs, err := m.tree(ctx, src, graph, last)
	if err != nil {
		return theirs, err
	}
	// Equal sides need no base, which a cleanup may have dropped.
	if ours.Equal(&theirs) {
		return theirs, nil
	}
	top, err := m.tree(ctx, src, graph, bases)
	if err == nil {
		top, err = Trees(ctx, src, top, ours, theirs, policy)
	}
	if err != nil && m.Lost != nil && slices.ContainsFunc(bases, m.Lost) {
		return Trees(ctx, src, shard.Entry{Kind: shard.KindDir}, ours, theirs, Policy{})
	}
	if err != nil {
		return top, err
	}
	m.merged[key] = top
	return top, nil
}
