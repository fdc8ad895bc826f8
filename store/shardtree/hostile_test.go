package shardtree

import (
	"errors"
	"testing"

	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/shard"
)

func TestDirectoryShardsThatBelieTheirParentAreRefused(t *testing.T) {
	s, m := newSource(nil)
	leaf := func(names ...string) digest.Hash {
		var d shard.Dir
		for _, name := range names {
			d.Entries = append(d.Entries, *fileEntry(name, 1))
		}
		return must(m.Put(store.Metadata, d.Encode()))
	}
	over := func(level int, second digest.Hash) digest.Hash {
		d := shard.Dir{Level: level, Branches: []shard.Branch{{Last: "b", Hash: leaf("a", "b")}, {Last: "d", Hash: second}}}
		return must(m.Put(store.Metadata, d.Encode()))
	}
	if must(s.Lookup(ctx, over(1, leaf("c", "d")), "c")) == nil {
		t.Fatal("the honest directory lacks c")
	}
	for why, listing := range map[string]digest.Hash{
		"overlap":      over(1, leaf("b", "d")),
		"wrong last":   over(1, leaf("c", "e")),
		"used twice":   over(1, leaf("a", "b")),
		"wrong level":  over(2, leaf("c", "d")),
		"a file shard": over(1, write(s, noise(1, 9000)).Hash),
	} {
		_, lookupErr := s.Lookup(ctx, listing, "c")
		_, editErr := s.Edit(ctx, shard.Entry{Kind: shard.KindDir, Listing: listing}, dirModel{"a": 2}.changes())
		for i, err := range []error{
			lookupErr, editErr,
			s.List(ctx, listing, "", func(*shard.Entry) error { return nil }),
			s.Diff(ctx, digest.Hash{}, listing, func(_, _ *shard.Entry) error { return nil }),
		} {
			if !errors.Is(err, shard.ErrInvalid) {
				t.Errorf("%s, call %d: %v", why, i, err)
			}
		}
	}
}

func TestFileShardsThatBelieTheirParentAreRefused(t *testing.T) {
	s, m := newSource(nil)
	list := func(level int, parts ...shard.Content) shard.Content {
		f := shard.File{Level: level, Parts: parts}
		size, holes := f.Span()
		return shard.Content{Form: shard.FormShard, Hash: must(m.Put(store.Metadata, f.Encode())), Size: size, Holes: holes}
	}
	chunk := write(s, []byte("0123456789"))
	good := list(0, chunk, chunk)
	for why, c := range map[string]shard.Content{
		"chunk is shorter": list(0, shard.Chunk(chunk.Hash, 11), chunk),
		"chunk is longer":  list(0, shard.Chunk(chunk.Hash, 9), chunk),
		"wrong size":       list(1, shard.Content{Form: shard.FormShard, Hash: good.Hash, Size: 21}),
		"wrong holes":      list(1, shard.Content{Form: shard.FormShard, Hash: good.Hash, Size: 20, Holes: 1}),
		"wrong level":      list(2, good),
		"chunk too high":   list(1, chunk),
		"not a shard":      {Form: shard.FormShard, Hash: chunk.Hash, Size: 10},
	} {
		for _, n := range []int64{1, c.Size} {
			if _, err := s.ReadAt(ctx, c, 0, make([]byte, n)); !errors.Is(err, shard.ErrInvalid) {
				t.Errorf("%s, reading %d bytes: %v", why, n, err)
			}
		}
	}
	for range maxFileLevels + 1 {
		good = list(1, good)
	}
	if err := s.WalkSpans(ctx, []Span{Whole(good)}, &Visitor{}); !errors.Is(err, shard.ErrInvalid) {
		t.Errorf("an endless chain: %v", err)
	}
}
