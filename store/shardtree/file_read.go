package shardtree

import (
	"context"
	"errors"
	"io/fs"

	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/shard"
)

var errOutside = errors.New("the range lies outside the file")

// visitor receives the parts of a file, each with its offset in the file.
type visitor struct {
	from, to int64
	// whole, if set, is offered each File shard that is not the top one, before
	// it is loaded. If it returns true, the shard is passed over.
	whole func(at int64, c shard.Content, level int) (bool, error)
	leaf  func(at int64, c shard.Content) error
}

func (s *Source) visit(ctx context.Context, c shard.Content, at int64, level int, v *visitor) error {
	if c.Form != shard.FormShard {
		return v.leaf(at, c)
	}
	if v.whole != nil && level != anyLevel {
		if taken, err := v.whole(at, c, level); taken || err != nil {
			return err
		}
	}
	f, err := s.File(ctx, c)
	if err != nil {
		return err
	}
	if level != anyLevel && f.Level != level {
		return invalid(c.Hash, "is not at the level that its parent gives")
	}
	for _, p := range f.Parts {
		if at >= v.to {
			break
		}
		if at+p.Size > v.from {
			if err := s.visit(ctx, p, at, f.Level-1, v); err != nil {
				return err
			}
		}
		at += p.Size
	}
	return nil
}

// Parts calls fn, in order, for each chunk and hole of c that overlaps the range
// [from, to), with its offset in c. If fn returns fs.SkipAll, Parts stops and
// returns nil.
func (s *Source) Parts(ctx context.Context, c shard.Content, from, to int64, fn func(at int64, part shard.Content) error) error {
	if from >= min(to, c.Size) {
		return nil
	}
	return unlessSkipped(s.visit(ctx, c, 0, anyLevel, &visitor{from: from, to: to, leaf: fn}))
}

// ReadAt fills dst with the bytes of c at off, all of which must lie inside c.
// It asks for all missing chunks at once, and reports whether any was missing.
func (s *Source) ReadAt(ctx context.Context, c shard.Content, off int64, dst []byte) (fetched bool, err error) {
	if off < 0 || off+int64(len(dst)) > c.Size {
		return false, errOutside
	}
	type placed struct {
		at   int64
		part shard.Content
	}
	var late []placed
	var want []digest.Hash
	err = s.Parts(ctx, c, off, off+int64(len(dst)), func(at int64, part shard.Content) error {
		err := s.copyPart(part, off-at, dst)
		if errors.Is(err, store.ErrMissing) {
			late, want = append(late, placed{at, part}), append(want, part.Hash)
			return nil
		}
		return err
	})
	if err != nil || len(late) == 0 {
		return false, err
	}
	err = s.Fetch(ctx, store.Want{Hashes: want, Kind: store.Content})
	for i := 0; err == nil && i < len(late); i++ {
		err = s.copyPart(late[i].part, off-late[i].at, dst)
	}
	return true, err
}

// copyPart copies the overlap of a chunk or hole with dst, which starts skip
// bytes into it. A negative skip means that dst starts before it.
func (s *Source) copyPart(part shard.Content, skip int64, dst []byte) error {
	if skip < 0 {
		dst, skip = dst[-skip:], 0
	}
	dst = dst[:min(int64(len(dst)), part.Size-skip)]
	if part.Form == shard.FormHole {
		clear(dst)
		return nil
	}
	check := func(data []byte) error {
		if int64(len(data)) != part.Size {
			return invalid(part.Hash, "is listed with the wrong length")
		}
		if &data[0] != &dst[0] {
			copy(dst, data[skip:])
		}
		return nil
	}
	if int64(len(dst)) < part.Size {
		return s.useLocal(part.Hash, check)
	}
	data, err := s.chunks.Read(part.Hash, dst[:0:len(dst)])
	if err != nil {
		return err
	}
	return check(data)
}

// Seek returns the first offset in [from, to) of c that lies in a hole, or in
// data if hole is false. It returns to if there is none.
func (s *Source) Seek(ctx context.Context, c shard.Content, from, to int64, hole bool) (int64, error) {
	if from >= to {
		return to, nil
	}
	if c.Holes == 0 {
		if hole {
			return to, nil
		}
		return from, nil
	}
	found := to
	err := s.visit(ctx, c, 0, anyLevel, &visitor{
		from: from, to: to,
		whole: func(_ int64, c shard.Content, _ int) (bool, error) { return hole && c.Holes == 0, nil },
		leaf: func(at int64, part shard.Content) error {
			if (part.Form == shard.FormHole) != hole {
				return nil
			}
			found = max(at, from)
			return fs.SkipAll
		},
	})
	return found, unlessSkipped(err)
}
