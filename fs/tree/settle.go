package tree

import (
	"context"
	"errors"
	"io"

	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/gitobj"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// Bounds of the drafts' memory.
const (
	maxDraftBytes = 32 << 20
	maxTreeBytes  = 96 << 20
	maxWeight     = 1 << 16
	maxFrozen     = 8
)

// splice cuts the draft into chunks and shards, reading from src those stored
// chunks that lie beside a change.
func (d *draft) splice(ctx context.Context, src *shardtree.Source) (shard.Content, error) {
	if err := d.collect(0); err != nil {
		return shard.Content{}, err
	}
	segments := d.overlap(0, d.size)
	if len(segments) == 1 && segments[0].piece == whole(segments[0].Content) && segments[0].end() == d.size {
		return segments[0].Content, nil
	}
	sp := src.NewSplicer(d.params)
	var next int64
	var err error
	for _, s := range segments {
		if s.off > next {
			err = sp.Hole(s.off - next)
		}
		switch next = s.end(); {
		case err != nil:
		case s.block == nil:
			err = sp.Range(ctx, s.Content, s.From, s.To)
		case s.block.chunks != nil:
			err = sp.Run(ctx, s.block.chunks, s.From, s.To)
		default:
			err = sp.Bytes(ctx, s.block.buf[s.From:s.To])
		}
		if err != nil {
			return shard.Content{}, err
		}
	}
	if err := sp.Hole(d.size - next); err != nil {
		return shard.Content{}, err
	}
	return sp.Finish()
}

// settle makes the draft one stored content, and returns it with its blob's id.
func (d *draft) settle(ctx context.Context, src *shardtree.Source) (c shard.Content, git ident.Git, err error) {
	if c, err = d.splice(ctx, src); err != nil {
		return c, git, err
	}
	switch s, _ := d.before(0); {
	case c == d.known && !d.knownGit.IsZero():
		git = d.knownGit
	case c.Size > gitobj.MaxBlob:
		git = gitobj.ID(gitobj.Blob, gitobj.Pointer(c))
	case s.end() == c.Size && s.block != nil && s.block.chunks == nil:
		git = gitobj.ID(gitobj.Blob, s.block.buf[s.From:s.To])
	default:
		body, err := src.Blob(ctx, c)
		if git = gitobj.ID(gitobj.Blob, body); err != nil {
			return c, git, err
		}
	}
	d.reset(c.Size, whole(c))
	d.known, d.knownGit = c, git
	return c, git, nil
}

// pieces stores all that is in memory as it is, which needs no other chunk, and
// returns the draft's segments.
func (d *draft) pieces() (pieces []piece, err error) {
	for _, b := range d.open {
		lengths, _ := d.cuts(b.buf)
		d.send(b, lengths)
	}
	d.open = nil
	if err := d.collect(0); err != nil {
		return nil, err
	}
	joined := make(map[*block]shard.Content)
	for _, s := range d.overlap(0, d.size) {
		if s.block != nil {
			if _, ok := joined[s.block]; !ok {
				if joined[s.block], err = d.src.Join(s.block.chunks); err != nil {
					return nil, err
				}
			}
			s.Content = joined[s.block]
		}
		pieces = append(pieces, s.piece)
	}
	d.reset(d.size, pieces...)
	d.limit = max(maxWeight, 2*d.weight)
	return pieces, nil
}

// makeRoom comes before a write. It reports a block that could not be stored, and
// keeps the draft's memory within bounds.
func (d *draft) makeRoom() error {
	if d.held < maxDraftBytes && d.weight < d.limit && (d.held == 0 || d.memory.Load() < maxTreeBytes) {
		return d.collect(maxFrozen)
	}
	c, err := d.splice(noWait, d.src)
	if err == nil {
		d.reset(c.Size, whole(c))
	} else if errors.Is(err, store.ErrMissing) {
		_, err = d.pieces()
	}
	return err
}

// Ingest stores all that r gives, as a write through the tree would, and returns
// a file's entry for it. Blocks of zeros become holes if sparse is set. An
// unsynced entry is for ReplaceUnsynced alone.
func (t *Tree) Ingest(ctx context.Context, r io.Reader, sparse, unsynced bool) (e shard.Entry, err error) {
	d := t.drafter(unsynced).from(0)
	defer d.reset(0)
	buf := blockBuffers.Get().(*[blockBytes]byte)
	defer blockBuffers.Put(buf)
	step := buf[:blockBytes/2]
	if sparse {
		step = buf[:len(zeros)]
	}
	for last := false; !last; {
		n, err := io.ReadFull(r, step)
		if last = errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF); last {
			err = nil
		}
		if err = errors.Join(err, ctx.Err(), t.scope.Admit(int64(n)), d.makeRoom()); err != nil {
			return e, err
		}
		if sparse && string(step[:n]) == string(zeros[:n]) {
			d.size += int64(n)
		} else {
			d.write(d.size, step[:n])
		}
	}
	e = shard.Entry{ID: ident.NewNode(), Kind: shard.KindFile, Mode: 0o644, MTime: now(), Writer: t.opts.Writer()}
	e.Content, e.Git, err = d.settle(ctx, d.src)
	return e, err
}

var zeros [64 << 10]byte
