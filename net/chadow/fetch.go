package chadow

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/xetfs/xetfs/store"
)

// The kernel repeats a read that failed. For failMemory it fails at once.
const failMemory = time.Second

// want is a chunk that is being fetched.
type want struct {
	chunk   int
	urgent  bool
	waiters int
	from    []*peer
	sent    time.Time
	done    chan struct{}
	err     error // once done is closed
}

// Fetch returns once chunks are in the Storage, or with store.ErrUnavailable when none
// has come for the fetch timeout. In the background it waits for no peer to connect.
func (s *Share) Fetch(ctx context.Context, chunks []int, background bool) error {
	wants, err := s.enqueue(chunks, background)
	defer s.release(wants)
	for since := time.Now(); len(wants) > 0 && err == nil; {
		select {
		case <-wants[0].done:
			err, wants, since = wants[0].err, wants[1:], time.Now()
		case <-ctx.Done():
			err = ctx.Err()
		case <-s.ended:
			err = store.ErrUnavailable
		case <-time.After(250 * time.Millisecond):
			err = s.lostPatience(wants[0], since, background)
		}
	}
	return err
}

func (s *Share) offered(chunk int) bool {
	return slices.ContainsFunc(s.peers, func(p *peer) bool { return p.have.has(chunk) })
}

func (s *Share) lostPatience(w *want, since time.Time, background bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	offered, timeout := s.offered(w.chunk), s.node.config.FetchTimeout
	switch {
	case s.wants[w.chunk] != w:
		return nil
	case !offered && (background || errors.Is(s.trouble, errTurnedOff)):
	case time.Since(since) < timeout || offered && time.Since(s.arrived) < timeout:
		return nil
	default:
		s.failed = time.Now()
	}
	return store.ErrUnavailable
}

func (s *Share) enqueue(chunks []int, background bool) (wants []*want, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, chunk := range chunks {
		if s.have.has(chunk) {
			continue
		} else if !s.offered(chunk) && (background || time.Since(s.failed) < failMemory) {
			return wants, store.ErrUnavailable
		}
		w := s.wants[chunk]
		if w == nil {
			w = &want{chunk: chunk, done: make(chan struct{})}
			s.wants[chunk], s.queue = w, append(s.queue, w)
		}
		w.urgent, w.waiters, wants = w.urgent || !background, w.waiters+1, append(wants, w)
	}
	s.dispatch()
	return wants, nil
}

// release ends a Fetch, and cancels what nobody else waits for.
func (s *Share) release(wants []*want) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, w := range wants {
		if w.waiters--; w.waiters == 0 {
			s.settle(w, store.ErrUnavailable)
		}
	}
}

func (s *Share) settle(w *want, err error) {
	if s.wants[w.chunk] != w {
		return
	}
	delete(s.wants, w.chunk)
	for _, p := range slices.Clone(w.from) {
		for _, b := range p.owed[w.chunk].missing {
			p.send(message{op: opCancel, block: b})
		}
		p.forget(w.chunk)
	}
	w.err = err
	close(w.done)
}
