package publication

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/xetfs/xetfs/gitref"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/cdc"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/gitobj"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
	"github.com/xetfs/xetfs/sync/folder"
	"github.com/xetfs/xetfs/tonic"
)

// isGit reports whether git would take name for a repository, and run what that configures.
func isGit(name string) bool { return strings.EqualFold(name, ".git") }

// press makes public versions of a private folder's, in a scope of their own.
type press struct {
	folder *folder.Folder
	key    ed25519.PrivateKey
	scope  *store.Scope
	// source brings from the private folder whatever it is asked for, so it must
	// never be given a hash that a peer has named.
	source *shardtree.Source
}

func newPress(f *folder.Folder, key ed25519.PrivateKey, scope *store.Scope) *press {
	private, members := f.Storage()
	lend := func(ctx context.Context, w store.Want) (err error) {
		if w.Hashes, err = borrowing(scope, w.Hashes, private); err == nil {
			err = members.Fetch(ctx, w)
		}
		if err == nil {
			w.Hashes, err = borrowing(scope, w.Hashes, private)
		}
		if err == nil && len(w.Hashes) > 0 {
			err = errDiskFull
		}
		return err
	}
	return &press{f, key, scope, shardtree.New(scope, fetchFunc(lend))}
}

var errDiskFull = errors.New("the disk that holds the store is full")

// scrub returns the directory dir without what is not for the public: repositories,
// conflict copies, extended attributes and the names of devices. It counts the
// entries that it leaves out.
func (p *press) scrub(ctx context.Context, dir shard.Entry, depth int, leftOut *int) (shard.Entry, error) {
	if depth > tonic.MaxDepth {
		return dir, fmt.Errorf("its directories are nested more than %d deep", tonic.MaxDepth)
	}
	var kept []shardtree.Change
	_, private := p.folder.Storage()
	err := private.List(ctx, dir.Listing, "", func(shared *shard.Entry) (err error) {
		e := *shared
		if isGit(e.Name) || e.Conflict != nil {
			*leftOut++
			return nil
		}
		if e.Writer, e.Xattrs = "", nil; e.Kind == shard.KindDir {
			e, err = p.scrub(ctx, e, depth+1, leftOut)
		}
		kept = append(kept, shardtree.Change{Name: e.Name, Entry: &e})
		return errors.Join(err, ctx.Err())
	})
	if err != nil {
		return dir, err
	}
	dir.Listing, dir.Totals, dir.Git, dir.Xattrs = digest.Hash{}, shard.Totals{}, ident.Git{}, nil
	return p.source.Edit(ctx, dir, kept)
}

// issue signs the version with the scrubbed top directory top, once all of it is
// durably in the scope. next gives its name, hints and sequence number.
func (p *press) issue(ctx context.Context, top *shard.Entry, next tonic.Head, previous *tonic.Head, progress folder.Progress) (*tonic.Head, error) {
	if err := fetchAll(ctx, p.source, top, progress); err != nil {
		return nil, err
	}
	now := time.Now().UTC()
	next.Time, next.Root, next.Hash, next.Chunking = now.Unix(), shard.EncodeRoot(top), p.scope.Algorithm(), p.folder.Traits().Chunking
	root, err := p.source.PutRoot(top)
	if err != nil {
		return nil, err
	}
	draft := gitref.Commit{
		Tree: gitobj.TreeOf(top), Folder: tonic.ID(ident.DeviceOf(p.key)).Folder(), Root: root,
		Author: "publisher", Time: now, Message: fmt.Sprintf("Publish version %d", next.Sequence), Depth: 1,
	}
	if previous != nil {
		parent, err := gitref.Parse(previous.Commit)
		if err != nil {
			return nil, err
		}
		draft.SetParents(parent)
	}
	commit, err := gitref.Sign(draft, p.key)
	if err != nil {
		return nil, err
	}
	listing := &chunker{scope: p.scope}
	if next.Listing.Digest, err = tonic.WriteListing(ctx, listing, p.source, next.Hash, top, commit.ID); err == nil {
		err = listing.cut(true)
	}
	if err == nil {
		next.Listing.Content, err = p.source.Join(listing.parts)
	}
	if err == nil {
		_, err = p.scope.Sync()
	}
	if next.Commit = commit.Raw; err != nil {
		return nil, err
	}
	return tonic.Sign(next, p.key)
}

// fetchAll brings every shard and chunk of e here.
func fetchAll(ctx context.Context, src *shardtree.Source, e *shard.Entry, progress folder.Progress) error {
	var done int64
	return src.Walk(ctx, e, &shardtree.Visitor{Shard: shardtree.Once(), Chunks: func(chunks []shard.Content) error {
		err := src.Fetch(ctx, store.Want{Hashes: shardtree.Hashes(chunks), Kind: store.Content})
		for _, c := range chunks {
			done += c.Size
		}
		if progress != nil {
			progress(done, max(e.Content.Size, e.Totals.Bytes))
		}
		return errors.Join(err, ctx.Err())
	}})
}

// chunker stores a stream as metadata, so that versions share most of their listings.
type chunker struct {
	scope   *store.Scope
	pending []byte
	parts   []shard.Content
}

func (c *chunker) Write(data []byte) (int, error) {
	c.pending = append(c.pending, data...)
	return len(data), c.cut(false)
}

func (c *chunker) cut(last bool) error {
	rest := c.pending
	for len(rest) >= cdc.MaxSize || last && len(rest) > 0 {
		n := cdc.Default().Cut(rest)
		if n == 0 {
			n = len(rest)
		}
		h, err := c.scope.Put(store.Metadata, rest[:n])
		if err != nil {
			return err
		}
		c.parts, rest = append(c.parts, shard.Chunk(h, n)), rest[n:]
	}
	c.pending = append(c.pending[:0], rest...)
	return nil
}

// topOf returns a version's top directory.
func topOf(h *tonic.Head) *shard.Entry {
	top, _ := shard.DecodeRoot(h.Root) // a Head's has been checked
	return &top
}

// listingOf returns a version's listing as a file.
func listingOf(h *tonic.Head) *shard.Entry {
	return &shard.Entry{Kind: shard.KindFile, Content: h.Listing.Content}
}

// writeTonic writes a version's whole .tonic file.
func writeTonic(ctx context.Context, to io.Writer, h *tonic.Head, src *shardtree.Source) error {
	_, err := to.Write(h.Opening)
	buf, listing := make([]byte, 1<<20), h.Listing.Content
	for off := int64(0); off < listing.Size && err == nil; off += int64(len(buf)) {
		buf = buf[:min(int64(len(buf)), listing.Size-off)]
		if _, err = src.ReadAt(ctx, listing, off, buf); err == nil {
			_, err = to.Write(buf)
		}
	}
	return err
}

// sweepAllBut drops from a scope what none of entries needs. It passes over the shards
// that are not here: all beneath them can be fetched again.
func sweepAllBut(ctx context.Context, sweep *store.Sweep, scope *store.Scope, src *shardtree.Source, entries []*shard.Entry, dry bool) (store.Tally, error) {
	defer src.Forget()
	if err := eachLocal(ctx, scope, src, entries, sweep.Keep, func(c shard.Content) { sweep.Keep(c.Hash) }); err != nil {
		return store.Tally{}, err
	}
	return sweep.Run(ctx, dry)
}

// eachLocal reports the shards and the chunks that entries name, as far as shards are here.
func eachLocal(ctx context.Context, scope *store.Scope, src *shardtree.Source, entries []*shard.Entry, onShard func(digest.Hash), onChunk func(shard.Content)) error {
	once := shardtree.Once()
	visitor := &shardtree.Visitor{
		Shard: func(h digest.Hash) bool { onShard(h); return once(h) && holds(scope, h) },
		Chunks: func(chunks []shard.Content) error {
			for _, c := range chunks {
				onChunk(c)
			}
			return ctx.Err()
		},
	}
	for _, e := range entries {
		if err := src.Local().Walk(ctx, e, visitor); err != nil {
			return err
		}
	}
	return nil
}

func holds(scope *store.Scope, h digest.Hash) bool {
	info, _ := scope.Stat(h)
	return info.Here
}
