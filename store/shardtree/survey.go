package shardtree

import (
	"context"

	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/shard"
)

// Holding is how many bytes of some content are here, and only here.
type Holding struct {
	Local    int64 `json:"local_bytes"`
	OnlyHere int64 `json:"only_here_bytes"`
}

func (h *Holding) add(o Holding) { h.Local, h.OnlyHere = h.Local+o.Local, h.OnlyHere+o.OnlyHere }

// Survey counts what is here of e, as judge says of each chunk. It fetches nothing:
// what lies under a shard that is not here counts as absent.
func (s *Source) Survey(ctx context.Context, e *shard.Entry, judge func(digest.Hash) (here, onlyHere bool)) Holding {
	return (&surveyor{s.Local(), judge, make(map[digest.Hash]Holding)}).entry(ctx, e, 0)
}

type surveyor struct {
	src   *Source
	judge func(digest.Hash) (here, onlyHere bool)
	seen  map[digest.Hash]Holding // shards, so that one listed many times is read once
}

func (s *surveyor) entry(ctx context.Context, e *shard.Entry, depth int) Holding {
	if e.Kind == shard.KindDir {
		return s.dir(ctx, e.Listing, depth)
	}
	return s.content(ctx, e.Content, depth)
}

func (s *surveyor) dir(ctx context.Context, h digest.Hash, depth int) Holding {
	total, seen := s.seen[h]
	if seen || h.IsZero() || depth > MaxDepth || ctx.Err() != nil {
		return total
	}
	if d, err := s.src.Dir(ctx, h); err == nil {
		for _, b := range d.Branches {
			total.add(s.dir(ctx, b.Hash, depth+1))
		}
		for i := range d.Entries {
			total.add(s.entry(ctx, &d.Entries[i], depth+1))
		}
	}
	s.seen[h] = total
	return total
}

func (s *surveyor) content(ctx context.Context, c shard.Content, depth int) (total Holding) {
	switch c.Form {
	case shard.FormHole:
		total.Local = c.Size
	case shard.FormChunk:
		if here, onlyHere := s.judge(c.Hash); here && onlyHere {
			total = Holding{c.Size, c.Size}
		} else if here {
			total.Local = c.Size
		}
	case shard.FormShard:
		total, seen := s.seen[c.Hash]
		if seen || depth > 2*MaxDepth || ctx.Err() != nil {
			return total
		}
		if file, err := s.src.File(ctx, c); err == nil {
			for _, part := range file.Parts {
				total.add(s.content(ctx, part, depth+1))
			}
		}
		s.seen[c.Hash] = total
		return total
	}
	return total
}
