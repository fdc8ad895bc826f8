package store

import (
	"sync"

	"github.com/xetfs/xetfs/store/digest"
)

const (
	recallSets  = 1 << 15 // with recallWays, 8 MiB
	recallWays  = 4
	recallLocks = 256
)

// recall holds the index's answers for recently used chunks, absence included,
// since a lookup in the database costs more than hashing the chunk. It is never
// stale: the index passes it every change.
type recall struct {
	locks [recallLocks]struct {
		sync.Mutex
		changes stamp
	}
	sets [recallSets][recallWays]answer // each with its newest first
}

// stamp counts the changes to the chunks that share a lock.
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

func setOf(h digest.Hash) int { return int(be.Uint32(h[:]) % recallSets) }

// get returns the answer for h. Without one, it returns the stamp to give to learn.
func (r *recall) get(h digest.Hash) (_ answer, _ stamp, ok bool) {
	set := setOf(h)
	lock := &r.locks[set%recallLocks]
	lock.Lock()
	defer lock.Unlock()
	for i := range recallWays {
		if a := &r.sets[set][i]; a.size > 0 && a.hash == h {
			return *a, 0, true
		}
	}
	return answer{}, lock.changes, false
}

// learn holds what a lookup found, unless a change may have overtaken it since
// get gave the stamp.
func (r *recall) learn(h digest.Hash, e *entry, since stamp) {
	set := setOf(h)
	lock := &r.locks[set%recallLocks]
	lock.Lock()
	defer lock.Unlock()
	if lock.changes == since {
		r.place(set, answerOf(h, e))
	}
}

// change holds the new entry of h, once lookups would find that too.
func (r *recall) change(h digest.Hash, e *entry) {
	set := setOf(h)
	lock := &r.locks[set%recallLocks]
	lock.Lock()
	defer lock.Unlock()
	lock.changes++
	r.place(set, answerOf(h, e))
}

// place puts a in the stead of its chunk's earlier answer, or else of the oldest.
func (r *recall) place(set int, a answer) {
	ways, i := &r.sets[set], 0
	for i < recallWays-1 && ways[i].hash != a.hash {
		i++
	}
	copy(ways[1:i+1], ways[:i])
	ways[0] = a
}

// forget drops every answer, so that lookups show what the database holds.
func (r *recall) forget() {
	for i := range r.locks {
		lock := &r.locks[i]
		lock.Lock()
		lock.changes++
		for set := i; set < recallSets; set += recallLocks {
			clear(r.sets[set][:])
		}
		lock.Unlock()
	}
}
