package store

import (
	"sync/atomic"

	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/xorb"
)

// neighbourRun is how many lookups in a row must lead to one xorb before its
// record is loaded.
const neighbourRun = 6

// neighbours spares a sequential reader the index, whose lookups cost a third as
// much as hashing does. Chunks lie in write order, so the record of the xorb that
// is being read says where the next ones are. A record may be out of date: it can
// give a chunk that the scope had and has since dropped, but never another's.
type neighbours struct {
	records [4]atomic.Pointer[neighbourhood]
	next    atomic.Uint32
	last    atomic.Uint64 // the xorb of the last lookup
	run     atomic.Uint32
}

type neighbourhood struct {
	items map[shortHash]*item
}

// saw is told the xorb that a lookup in the index led to.
func (s *Store) saw(id xorbID) {
	n := &s.neighbours
	if xorbID(n.last.Swap(uint64(id))) != id {
		n.run.Store(0)
	}
	if n.run.Add(1) != neighbourRun {
		return
	}
	record, _ := s.db.Get(id.key(keyRecord)) // without it, the index answers
	items, _ := decodeRecord(record)
	hood := &neighbourhood{items: make(map[shortHash]*item, len(items))}
	for i := range items {
		if items[i].xorb == id {
			hood.items[abbreviate(items[i].hash)] = &items[i]
		}
	}
	n.records[n.next.Add(1)%uint32(len(n.records))].Store(hood)
}

// nearby calls fn with h if a loaded record has it, and reports whether that succeeded.
func (sc *Scope) nearby(h digest.Hash, fn func(xorb.Chunk) error) bool {
	for i := range sc.neighbours.records {
		hood := sc.neighbours.records[i].Load()
		if hood == nil {
			continue
		}
		if it := hood.items[abbreviate(h)]; it != nil && it.hash == h {
			// While a cache limit runs the clock, the index has to note each use.
			g, granted := it.grant(sc.id)
			return granted && (g.own || sc.clock.Load() == 0) && sc.withChunk(h, &it.entry, fn) == nil
		}
	}
	return false
}

// forget is for when chunks are dropped, so that a read right after does not find them.
func (n *neighbours) forget() {
	for i := range n.records {
		n.records[i].Store(nil)
	}
}
