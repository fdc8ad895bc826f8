package folder

import (
	"context"
	"sync"

	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
	"github.com/xetfs/xetfs/sync/members"
)

// surveys remembers the last survey, which costs a lookup for every chunk.
type surveys struct {
	mu     sync.Mutex
	key    surveyKey
	result shardtree.Holding
}

type surveyKey struct {
	listing digest.Hash
	changes uint64
	log     *members.Log
}

func (f *Folder) survey(ctx context.Context, top *shard.Entry) (shardtree.Holding, error) {
	f.surveys.mu.Lock()
	defer f.surveys.mu.Unlock()
	key := surveyKey{top.Listing, f.scope.Changes(), f.log.Load()}
	if key == f.surveys.key {
		return f.surveys.result, nil
	}
	result := f.Holding(ctx, top)
	if ctx.Err() == nil {
		f.surveys.key, f.surveys.result = key, result
	}
	return result, ctx.Err()
}

// Holding counts what is here of a synced entry, and what of that no other member is known to hold.
func (f *Folder) Holding(ctx context.Context, e *shard.Entry) shardtree.Holding {
	others := make(map[store.Witness]bool)
	for _, m := range f.log.Load().Members() {
		others[store.WitnessOf(m.Device)] = m.Device != f.me
	}
	return f.src.Survey(ctx, e, func(h digest.Hash) (here, onlyHere bool) {
		info, _ := f.scope.Stat(h)
		return info.Here, !others[info.Witness]
	})
}
