package folder

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/shard"
)

// Eviction says what became of the content that was to be evicted, in bytes.
type Eviction struct {
	Evicted int64 `json:"evicted_bytes"`
	// OnlyHere was kept because no connected member confirmed a copy.
	OnlyHere int64 `json:"only_here_bytes"`
	Pinned   int64 `json:"pinned_bytes"`
}

// drop evicts those chunks of b that a peer promises to keep. Custody of this
// device's own passes to that peer.
func (f *Folder) drop(ctx context.Context, b batch) (evicted int64, err error) {
	defer f.scope.Leave(b.hashes())()
	for _, own := range []bool{false, true} {
		part := b.where(func(_ int, h digest.Hash) bool { info, _ := f.scope.Stat(h); return info.Here && info.Own == own })
		kept := f.unconfirmed(ctx, f.devices(f.me), part, func(r *utxet.HoldRequest) { r.Leaving, r.Custody = true, own }).hashes()
		for _, c := range part.chunks {
			if len(kept) > 0 && kept[0] == c.Hash {
				kept = kept[1:]
			} else if gone, err := f.scope.Evict(c.Hash); err != nil {
				return evicted, err
			} else if gone {
				evicted += c.Size
			}
		}
	}
	return evicted, ctx.Err()
}

// Evict frees the space of the content at path, but for what is pinned and what
// no other device is confirmed to hold.
func (f *Folder) Evict(ctx context.Context, path string) (result Eviction, err error) {
	e, err := f.existing(ctx, path)
	if err != nil {
		return result, err
	}
	pinned, err := f.pinnedChunks(ctx)
	if err != nil {
		return result, err
	}
	f.reconnect(ctx)
	f.evicting.Lock()
	defer f.evicting.Unlock()
	err = f.localCensus(func(b batch) error {
		if b.kind == store.Metadata {
			return nil
		}
		seen := make(map[digest.Hash]bool)
		here := b.where(func(_ int, h digest.Hash) bool { again := seen[h]; seen[h] = true; return !again && f.has(h) })
		free := here.where(func(_ int, h digest.Hash) bool { return !pinned(h) })
		evicted, err := f.drop(ctx, free)
		result.Evicted += evicted
		result.OnlyHere += free.bytes() - evicted
		result.Pinned += here.bytes() - free.bytes()
		return err
	}).entry(ctx, e)
	if err == nil && result.Evicted > 0 {
		err = f.scope.Compact(ctx)
	}
	return result, err
}

// cacheSteps is in how many steps of its size the cache tells last uses apart.
const cacheSteps = 16

// cacheLoop keeps fetched content under the limit. The cache grows only while a
// peer is connected, which is also when eviction can be confirmed.
func (f *Folder) cacheLoop() {
	limit := f.device.CacheLimit
	var ticked, counted int64 // FetchedBytes at the last tick, and at the last count
	for size := limit + 1; pulse.Sleep(f.ctx, 200*time.Millisecond); {
		fetched := f.net.FetchedBytes()
		if fetched-ticked >= limit/cacheSteps {
			ticked = fetched
			_ = f.scope.Tick() // it only orders eviction
		}
		if size+fetched-counted <= limit || len(f.net.Peers()) == 0 {
			continue
		}
		var err error
		size, err = f.trimCache(f.ctx, limit)
		counted = fetched
		// What cannot go is not looked at again until more has come.
		size = min(size, limit-limit/cacheSteps)
		f.report("limiting the cache", err)
	}
}

// trimCache evicts the least recently used content down to four fifths of limit,
// if it is over, and returns the cache's size.
func (f *Folder) trimCache(ctx context.Context, limit int64) (size int64, err error) {
	pinned, err := f.pinnedChunks(ctx)
	if err != nil {
		return 0, err
	}
	f.evicting.Lock()
	defer f.evicting.Unlock()
	var cached []store.Cached
	err = f.scope.EachCached(func(c store.Cached) error {
		if !pinned(c.Hash) {
			cached, size = append(cached, c), size+int64(c.Stored)
		}
		return ctx.Err()
	})
	if err != nil || size <= limit {
		return size, err
	}
	slices.SortFunc(cached, func(a, b store.Cached) int { return cmp.Compare(a.Used, b.Used) })
	for target := limit / 5 * 4; len(cached) > 0 && size > target; {
		var b batch
		for planned := size; len(cached) > 0 && planned > target && len(b.chunks) < utxet.MaxHashes; cached = cached[1:] {
			b.chunks, planned = append(b.chunks, shard.Chunk(cached[0].Hash, cached[0].Stored)), planned-int64(cached[0].Stored)
		}
		evicted, err := f.drop(ctx, b)
		if size -= evicted; err != nil {
			return size, err
		}
	}
	return size, f.scope.Compact(ctx)
}
