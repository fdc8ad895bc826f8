package swarm

import (
	"context"
	"sync"
	"time"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store/digest"
)

// stock is what this device tells members of the chunks that it holds.
type stock struct {
	building sync.Mutex
	filter   *utxet.BloomResponse
	limit    uint32    // that it was made for
	changes  uint64    // of the scope by then
	next     time.Time // before which it is not made again

	mu             sync.Mutex
	added, leaving []digest.Hash
	due            chan struct{}
}

// pexInterval is how long changes are collected. Beyond utxet.MaxHashes in that time
// they go untold, and a peer learns of them from the filter.
const pexInterval = 250 * time.Millisecond

// filterBits for each chunk give about one false positive in eighty.
const filterBits = 10

// bloom returns a filter of the scope, which costs a pass over the store's index.
func (f *Folder) bloom(ctx context.Context, limit uint32) *utxet.BloomResponse {
	s, start := &f.stock, time.Now()
	if !f.host.config.Filters {
		return new(utxet.BloomResponse)
	}
	s.building.Lock()
	defer s.building.Unlock()
	changes := f.Scope.Changes()
	if s.filter != nil && s.limit == limit && (s.changes == changes || start.Before(s.next)) {
		return s.filter
	}
	// Another size waits its turn, so that a member cannot keep this device scanning.
	if !pulse.Sleep(ctx, time.Until(s.next)) {
		return new(utxet.BloomResponse)
	}
	start, chunks := time.Now(), 0
	err := f.Scope.EachHeld(func(digest.Hash) error { chunks++; return ctx.Err() })
	filter := utxet.NewFilter(uint32(min(chunks*filterBits/8, int(limit))))
	if err != nil || f.Scope.EachHeld(func(h digest.Hash) error { filter.Add(h); return ctx.Err() }) != nil {
		return new(utxet.BloomResponse)
	}
	s.filter, s.limit, s.changes, s.next = filter, limit, changes, time.Now().Add(pace(start, 0))
	return filter
}

// note adds hashes to one of the stock's lists.
func (s *stock) note(list *[]digest.Hash, hashes ...digest.Hash) {
	s.mu.Lock()
	defer s.mu.Unlock()
	*list = append(*list, hashes[:min(len(hashes), utxet.MaxHashes-len(*list))]...)
	pulse.Signal(s.due)
}

// tellChanges tells connected members and the LAN of chunks fetched and evicted.
func (f *Folder) tellChanges(ctx context.Context, p presence) {
	s := &f.stock
	for await(ctx, s.due) && pulse.Sleep(ctx, pexInterval) {
		s.mu.Lock()
		m, leaving := &utxet.Pex{Added: s.added}, s.leaving
		s.added, s.leaving = nil, nil
		s.mu.Unlock()
		for _, h := range leaving {
			if info, err := f.Scope.Stat(h); err == nil && !info.Here {
				m.Dropped = append(m.Dropped, h)
			}
		}
		if _, lacking := f.attendance(); lacking && p.ep.chunks != nil {
			f.notify(p, m.Added)
		}
		if n := len(m.Added) + len(m.Dropped); n > 0 && p.ep.config.Pex {
			f.counts.pex.sent.Add(int64(n))
			f.push(m)
		}
	}
}

// push gives m to the members that follow this device, but for those that are behind.
func (f *Folder) push(m *utxet.Pex) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for s := range f.sessions {
		if s.following.Load() && s.hello.Pex != 0 {
			select {
			case s.pex <- m:
			default:
			}
		}
	}
}
