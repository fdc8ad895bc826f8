package store

import (
	"slices"
	"sync"

	"github.com/xetfs/xetfs/store/digest"
)

// The recall grows with use, up to 8 MiB.
const (
	recallSets = 128 // in each part
	recallWays = 4
)

// recall holds the index's answers for recently used chunks, absence included,
// since a lookup in the database costs more than hashing the chunk. It is never
// stale: the index passes it every change. A hash's first byte picks its part.
type recall [256]recallPart

type recallPart struct {
	mu      sync.Mutex
	changes stamp
	sets    [][recallWays]answer // a power of two of them, each with its newest first
	added   int                  // chunks since the sets last doubled
}

// stamp counts the changes to the chunks of one part.
type stamp uint64

// answer fills one line of the processor's cache. An entry with several grants
// may not fit, and is then not held.
type answer struct {
	hash digest.Hash
	// size is zero in a free slot, and otherwise one more than the length of the
	// encoded entry. An absent chunk's is empty.
	size    uint8
	encoded [31]byte
}

func (a *answer) entry() (entry, error) {
	if a.size <= 1 {
		return entry{}, nil
	}
	return decodeEntry(a.encoded[:a.size-1])
}

func answerOf(h digest.Hash, e *entry) answer {
	a := answer{hash: h, size: 1}
	if e.exists() {
		if n := len(e.append(a.encoded[:0])); n <= len(a.encoded) {
			a.size += uint8(n)
		} else {
			a.size = 0
		}
	}
	return a
}

func (p *recallPart) set(h digest.Hash) *[recallWays]answer {
	return &p.sets[int(h[1])&(len(p.sets)-1)]
}

// get returns the answer for h. Without one, it returns the stamp to give to learn.
func (r *recall) get(h digest.Hash) (_ answer, _ stamp, ok bool) {
	p := &r[h[0]]
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := 0; p.sets != nil && i < recallWays; i++ {
		if a := &p.set(h)[i]; a.size > 0 && a.hash == h {
			return *a, 0, true
		}
	}
	return answer{}, p.changes, false
}

// learn holds what a lookup found, unless a change may have overtaken it since
// get gave the stamp.
func (r *recall) learn(h digest.Hash, e *entry, since stamp) {
	p := &r[h[0]]
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.changes == since {
		p.place(answerOf(h, e))
	}
}

// change holds the new entry of h, once lookups would find that too.
func (r *recall) change(h digest.Hash, e *entry) {
	p := &r[h[0]]
	p.mu.Lock()
	defer p.mu.Unlock()
	p.changes++
	p.place(answerOf(h, e))
}

// place puts a in the stead of its chunk's earlier answer, or else of the oldest.
func (p *recallPart) place(a answer) {
	if len(p.sets) < recallSets && p.added >= len(p.sets) {
		p.grow()
	}
	ways, i := p.set(a.hash), 0
	for i < recallWays-1 && ways[i].hash != a.hash {
		i++
	}
	if ways[i].hash != a.hash {
		p.added++
	}
	copy(ways[1:i+1], ways[:i])
	ways[0] = a
}

func (p *recallPart) grow() {
	old := p.sets
	p.sets, p.added = make([][recallWays]answer, max(2*len(old), 1)), 0
	for i := range old {
		for _, a := range slices.Backward(old[i][:]) {
			if a.size > 0 {
				ways := p.set(a.hash)
				copy(ways[1:], ways[:])
				ways[0] = a
			}
		}
	}
}

// forget drops every answer, so that lookups show what the database holds.
func (r *recall) forget() {
	for i := range r {
		p := &r[i]
		p.mu.Lock()
		p.changes, p.sets, p.added = p.changes+1, nil, 0
		p.mu.Unlock()
	}
}
