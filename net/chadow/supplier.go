package chadow

import (
	"crypto/sha1"
	"errors"
	"slices"
	"sync"
	"time"
)

const (
	blockSize = 64 << 10
	// A peer's window is the bytes of prefetch that it may owe. It grows while chunks
	// come soon, so that a read does not wait long behind them.
	minWindow, firstWindow, maxWindow = 512 << 10, 2 << 20, 16 << 20
	queueDelay                        = 250 * time.Millisecond
	// A chunk that takes overdue is asked of a second peer too, and cancelled at the slower.
	overdue = 3 * time.Second
	// idleTime is how long a peer is told that this device is interested after the last need.
	idleTime = 5 * time.Second
)

// supplier is a peer as a source.
type supplier struct {
	choking bool
	needed  time.Time // when it last had something that is wanted; zero if it is not told so
	owed    map[int]*assembly
	owing   int // their bytes
	window  int
	fastest time.Duration
}

func newSupplier() supplier {
	return supplier{choking: true, owed: make(map[int]*assembly), window: firstWindow}
}

// assembly is a chunk on its way from one peer, so that a wrong one has one culprit.
type assembly struct {
	*want
	asked   time.Time
	length  int
	missing []block
	data    *[]byte // only the peer's reader touches it
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

func (p *peer) forget(chunk int) {
	a := p.owed[chunk]
	a.from, p.owing = slices.DeleteFunc(a.from, func(o *peer) bool { return o == p }), p.owing-a.length
	delete(p.owed, chunk)
}

func (p *peer) forgetRequests() {
	for chunk := range p.owed {
		p.forget(chunk)
	}
}

// dispatch asks for what is wanted, reads before prefetch. The caller holds the lock.
func (s *Share) dispatch() {
	now := time.Now()
	s.queue = slices.DeleteFunc(s.queue, func(w *want) bool { return s.wants[w.chunk] != w })
	for _, urgent := range []bool{true, false} {
		for _, w := range s.queue {
			if w.urgent != urgent || len(w.from) > 0 && now.Sub(w.sent) < overdue*time.Duration(len(w.from)) {
				continue
			}
			if p := s.choose(w, now); p != nil {
				p.ask(w, now)
			}
		}
	}
}

// choose returns the least busy peer that can send w, and tells all that have it of its interest.
func (s *Share) choose(w *want, now time.Time) (best *peer) {
	for _, p := range s.peers {
		if !p.have.has(w.chunk) {
			continue
		} else if p.needed.IsZero() {
			p.send(message{op: opInterested})
		}
		room := p.window
		if p.needed = now; w.urgent {
			room += firstWindow
		}
		if !p.choking && p.owing < room && p.owed[w.chunk] == nil && (best == nil || (p.owing+blockSize)*best.window < (best.owing+blockSize)*p.window) {
			best = p
		}
	}
	return best
}

func (p *peer) ask(w *want, now time.Time) {
	a := &assembly{want: w, asked: now, length: p.share.Codex.length(w.chunk)}
	for offset := 0; offset < a.length; offset += blockSize {
		b := block{w.chunk, offset, min(blockSize, a.length-offset)}
		a.missing = append(a.missing, b)
		p.send(message{op: opNeedBlock, block: b})
	}
	p.owed[w.chunk], p.owing, w.from, w.sent = a, p.owing+a.length, append(w.from, p), now
}

var errBadBlock = errors.New("it sent data that does not match its hash")

// receive takes a block. One that is not owed may have crossed a cancel.
func (p *peer) receive(m message) error {
	s := p.share
	s.mu.Lock()
	a := p.owed[m.chunk]
	if a == nil || !slices.Contains(a.missing, m.block) {
		s.mu.Unlock()
		return nil
	}
	a.missing, s.arrived = slices.DeleteFunc(a.missing, func(b block) bool { return b == m.block }), time.Now()
	whole := len(a.missing) == 0
	s.mu.Unlock()
	if a.data == nil {
		a.data = buffers.Get().(*[]byte)
		*a.data = slices.Grow((*a.data)[:0], a.length)[:a.length]
	}
	if copy((*a.data)[m.offset:], m.data); !whole {
		return nil
	}
	defer buffers.Put(a.data)
	if sha1.Sum(*a.data) != s.Codex.Sums[m.chunk] {
		return errBadBlock
	}
	err := s.Storage.Put(m.chunk, *a.data)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		s.gain(m.chunk, a.length)
	}
	if w := s.wants[m.chunk]; w != nil {
		s.settle(w, err)
	}
	p.measure(time.Since(a.asked), a.length)
	s.dispatch()
	return nil
}

func (s *Share) gain(chunk, length int) {
	s.fetched.Add(int64(length))
	s.hold(chunk, true)
	for _, p := range s.peers {
		if !s.hidden() && !p.have.has(chunk) {
			p.send(message{op: opNewChunk, block: block{chunk: chunk}})
		}
	}
}

func (p *supplier) measure(took time.Duration, length int) {
	if p.fastest == 0 || took < p.fastest {
		p.fastest = took
	}
	if took > 2*p.fastest+queueDelay {
		p.window = max(p.window-length/2, minWindow)
	} else if p.owing > p.window/2 {
		p.window = min(p.window+length, maxWindow)
	}
}
