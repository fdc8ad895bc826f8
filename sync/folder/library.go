package folder

import (
	"context"
	"slices"

	"github.com/xetfs/xetfs/net/discovery"
	"github.com/xetfs/xetfs/net/swarm"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

const (
	// A file of largeFile bytes or more has a record in the DHT on each device that
	// holds half of that, up to maxLargeFiles of a folder.
	largeFile     = 8 << 20
	maxLargeFiles = 4096
	// maxSought bounds the files that one search looks up.
	maxSought = 4
)

// library is the folder's content as discovery sees it.
type library struct{ *Folder }

// Network says what the swarm has done for the folder.
func (f *Folder) Network() swarm.Report { return f.net.Report() }

func (l library) FormerSecrets() (former []discovery.Secret) {
	for _, s := range l.log.Load().FormerSecrets() {
		former = append(former, discovery.Secret(s))
	}
	return former
}

func (l library) LargeFiles(ctx context.Context) []digest.Hash {
	return l.largeFiles(ctx, maxLargeFiles, func(file shard.Content) bool {
		var held int64
		return l.anyPart(ctx, file, 0, func(part shard.Content) bool {
			if part.Form == shard.FormChunk && l.has(part.Hash) {
				held += part.Size
			}
			return held >= largeFile/2
		})
	})
}

func (l library) FilesWith(ctx context.Context, chunks []digest.Hash) []digest.Hash {
	sought := make(map[digest.Hash]bool)
	for _, h := range chunks {
		sought[h] = true
	}
	return l.largeFiles(ctx, maxSought, func(file shard.Content) bool {
		return l.anyPart(ctx, file, 0, func(part shard.Content) bool { return sought[part.Hash] })
	})
}

// largeFiles returns up to limit large files of the version shown that match.
func (l library) largeFiles(ctx context.Context, limit int, match func(shard.Content) bool) (files []digest.Hash) {
	src, once := l.src.Local(), shardtree.Once()
	for queue := []digest.Hash{l.position().top.Listing}; len(queue) > 0 && ctx.Err() == nil; queue = queue[1:] {
		if queue[0].IsZero() || !once(queue[0]) {
			continue
		}
		dir, err := src.Dir(ctx, queue[0])
		if err != nil {
			continue
		}
		for _, b := range dir.Branches {
			queue = append(queue, b.Hash)
		}
		for i := range dir.Entries {
			switch e := &dir.Entries[i]; {
			case e.Kind == shard.KindDir && e.Totals.Bytes >= largeFile:
				queue = append(queue, e.Listing)
			case e.Content.Form == shard.FormShard && e.Content.Size >= largeFile && once(e.Content.Hash) && match(e.Content):
				if files = append(files, e.Content.Hash); len(files) == limit {
					return files
				}
			}
		}
	}
	return files
}

// anyPart reports whether c, or anything beneath it whose shards are here, matches.
func (l library) anyPart(ctx context.Context, c shard.Content, depth int, match func(shard.Content) bool) bool {
	if found := match(c); found || c.Form != shard.FormShard || depth > shardtree.MaxDepth || ctx.Err() != nil {
		return found
	}
	file, err := l.src.Local().File(ctx, c)
	return err == nil && slices.ContainsFunc(file.Parts, func(part shard.Content) bool { return l.anyPart(ctx, part, depth+1, match) })
}
