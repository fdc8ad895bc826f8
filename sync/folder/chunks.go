package folder

import (
	"context"
	"errors"
	"io/fs"
	"slices"

	"github.com/xetfs/xetfs/gitref"
	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// Progress is told how many bytes of long work are done, of a total that is zero
// if it is not known.
type Progress func(done, total int64)

// batch is chunks of one kind, few enough for one message. A shard's size is zero.
type batch struct {
	kind   store.Kind
	chunks []shard.Content
}

func (b batch) hashes() []digest.Hash { return shardtree.Hashes(b.chunks) }

func (b batch) bytes() (n int64) {
	for _, c := range b.chunks {
		n += c.Size
	}
	return n
}

func (b batch) where(keep func(i int, h digest.Hash) bool) batch {
	kept := batch{kind: b.kind}
	for i, c := range b.chunks {
		if keep(i, c.Hash) {
			kept.chunks = append(kept.chunks, c)
		}
	}
	return kept
}

func (b batch) request() utxet.HoldRequest {
	return utxet.HoldRequest{Metadata: b.kind == store.Metadata, Hashes: b.hashes()}
}

// census passes what versions are made of to a function, in batches, and each
// shard once.
type census struct {
	src   *shardtree.Source
	once  func(digest.Hash) bool
	enter func(digest.Hash) bool // if set, which shards to load
	fn    func(batch) error
	open  [2]batch // by kind
	err   error
}

func newCensus(src *shardtree.Source, fn func(batch) error) *census {
	return &census{src: src, once: shardtree.Once(), fn: fn, open: [2]batch{{kind: store.Content}, {kind: store.Metadata}}}
}

// localCensus passes over the shards that are not here, and all beneath them.
func (f *Folder) localCensus(fn func(batch) error) *census {
	c := newCensus(f.src.Local(), fn)
	c.enter = f.has
	return c
}

func (c *census) add(kind store.Kind, chunks ...shard.Content) {
	b := &c.open[kind]
	for _, chunk := range chunks {
		if b.chunks = append(b.chunks, chunk); len(b.chunks) == utxet.MaxHashes/4 {
			c.flush(b)
		}
	}
}

func (c *census) flush(b *batch) {
	if len(b.chunks) > 0 && c.err == nil {
		c.err = c.fn(*b)
	}
	b.chunks = nil
}

func (c *census) visitor() *shardtree.Visitor {
	return &shardtree.Visitor{
		Shard: func(h digest.Hash) bool {
			if !c.once(h) || c.err != nil {
				return false
			}
			c.add(store.Metadata, shard.Content{Hash: h})
			return c.enter == nil || c.enter(h)
		},
		Chunks: func(chunks []shard.Content) error {
			c.add(store.Content, chunks...)
			return c.err
		},
	}
}

func (c *census) end(err error) error {
	c.flush(&c.open[store.Metadata])
	c.flush(&c.open[store.Content])
	if c.err != nil {
		return c.err
	}
	return err
}

func (c *census) entry(ctx context.Context, e *shard.Entry) error {
	return c.end(c.src.Walk(ctx, e, c.visitor()))
}

func (c *census) spans(ctx context.Context, spans []shardtree.Span) error {
	return c.end(c.src.WalkSpans(ctx, spans, c.visitor()))
}

// versions takes whole versions, with their root shards.
func (c *census) versions(ctx context.Context, commits ...*gitref.Commit) (err error) {
	v := c.visitor()
	for i := 0; i < len(commits) && err == nil; i++ {
		if v.Shard(commits[i].Root) {
			var top shard.Entry
			if top, err = c.src.Root(ctx, commits[i].Root); err == nil {
				err = c.src.Walk(ctx, &top, v)
			}
		}
	}
	return c.end(err)
}

// affected lists the entries beneath top that need a chunk or shard that is bad.
// It reads local shards only, and passes over one that is neither bad nor here.
func (f *Folder) affected(ctx context.Context, top *shard.Entry, bad func(digest.Hash) bool) (paths []string, err error) {
	src := f.src.Local()
	var visit func(h digest.Hash, prefix string, depth int) error
	once := shardtree.Once()
	visit = func(h digest.Hash, prefix string, depth int) error {
		if h.IsZero() || !once(h) || depth > shardtree.MaxDepth {
			return nil
		}
		d, err := src.Dir(ctx, h)
		if bad(h) || errors.Is(err, shard.ErrInvalid) {
			if dir := prefix + "."; !slices.Contains(paths[max(0, len(paths)-1):], dir) {
				paths = append(paths, dir)
			}
		}
		if err != nil {
			return ctx.Err()
		}
		for _, b := range d.Branches {
			err = errors.Join(err, visit(b.Hash, prefix, depth+1))
		}
		for i := range d.Entries {
			e := &d.Entries[i]
			if err = errors.Join(err, visit(e.Listing, prefix+e.Name+"/", depth+1)); f.needs(ctx, e.Content, bad) {
				paths = append(paths, prefix+e.Name)
			}
		}
		return errors.Join(err, ctx.Err())
	}
	err = visit(top.Listing, "", 0)
	return paths, err
}

func (f *Folder) needs(ctx context.Context, c shard.Content, bad func(digest.Hash) bool) (found bool) {
	if c.Form != shard.FormShard {
		return c.Form == shard.FormChunk && bad(c.Hash)
	}
	err := f.localCensus(func(b batch) error {
		if found = slices.ContainsFunc(b.hashes(), bad); found {
			return fs.SkipAll
		}
		return nil
	}).spans(ctx, []shardtree.Span{shardtree.Whole(c)})
	return found || errors.Is(err, shard.ErrInvalid)
}
