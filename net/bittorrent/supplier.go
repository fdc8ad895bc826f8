package bittorrent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/xorb"
)

// A peer's window is how many requests for prefetch may be unanswered. It grows while
// answers come within a few round trips, so a read never waits behind a long queue.
const (
	minWindow, firstWindow, maxWindow = 16, 128, 1024
	// urgentRoom is how far a read may go beyond the window.
	urgentRoom = 128
	queueDelay = 100 * time.Millisecond

	// A peer that owes chunks and sends none is passed over after stallTime, and
	// dropped after deadTime. One request is also sent elsewhere when it is overdue.
	stallTime, overdue, deadTime = 2 * time.Second, 5 * time.Second, time.Minute

	filterSize     = 64 << 10
	filterInterval = 10 * time.Second
	// maxConfirmed bounds the chunks of one HoldRequest, each of which the peer reads.
	maxConfirmed = 1024
)

// supplier is what is known of a peer as a source of chunks.
type supplier struct {
	requests   map[utxet.RequestID]request
	lastID     utxet.RequestID
	window     float64
	fastest    time.Duration
	lastAnswer time.Time
	stalled    bool

	filter     *utxet.BloomResponse
	filterDue  time.Time
	confirming chan []bool // for the one HoldRequest that is open
}

type request struct {
	*want
	at      time.Time
	checked bool // the peer verifies what it sends
}

func newSupplier() supplier {
	return supplier{requests: make(map[utxet.RequestID]request), window: firstWindow, lastAnswer: time.Now()}
}

func (c *conn) checkPace(now time.Time) {
	silence := now.Sub(c.lastAnswer)
	if c.stalled = len(c.requests) > 0 && silence > stallTime+4*c.fastest; c.stalled && silence > deadTime {
		c.drop(errors.New("it does not answer"))
	}
}

// cost ranks a peer for a chunk: lower is sooner. What the peer has said of its
// chunks may be old, so it only orders the peers.
func (c *conn) cost(h digest.Hash) float64 {
	load := float64(len(c.requests)) / c.window
	if _, named := c.chunks[h]; !named && c.filter != nil && c.filter.Lacks(h) {
		return load + 100
	}
	return load
}

// dispatch sends the queued requests that peers have room for. The caller holds the lock.
func (s *Swarm) dispatch() {
	s.urgent, s.ahead = s.drain(s.urgent, true), s.drain(s.ahead, false)
}

func (s *Swarm) drain(queue []*want, urgent bool) []*want {
	for ; len(queue) > 0; queue[0], queue = nil, queue[1:] {
		w := queue[0]
		if s.byHash[w.hash] != w || !w.queued || w.isUrgent != urgent {
			continue
		}
		c, busy := w.choose(s.conns)
		if c == nil && !busy {
			// All that is public is named alike, so another folder's peers may have it.
			c, busy = w.choose(s.node.conns)
		}
		if c == nil && busy {
			break
		}
		if w.queued = false; c != nil {
			c.ask(w)
		} else if !slices.ContainsFunc(w.asked, func(c *conn) bool { return !c.stalled }) {
			s.park(w)
		}
	}
	return queue
}

func (s *Swarm) park(w *want) {
	if s.settle(w, false); len(w.waiters) == 0 {
		return
	}
	if w.parked.IsZero() {
		w.parked = time.Now()
		pulse.Signal(s.dialDue)
		s.beacon.wake()
	}
	pulse.Signal(s.searchDue)
}

// choose returns which of conns to ask for w, or whether there is one with no room.
func (w *want) choose(conns []*conn) (best *conn, busy bool) {
	for _, c := range conns {
		room := int(c.window)
		if w.isUrgent {
			room += urgentRoom
		}
		switch {
		case c.guest && !c.outbound || c.stalled || c.ctx.Err() != nil || slices.Contains(w.asked, c) || slices.Contains(w.lacking, c):
		case len(c.requests) >= room:
			busy = true
		case best == nil || c.cost(w.hash) < best.cost(w.hash):
			best = c
		}
	}
	return best, busy
}

func (c *conn) ask(w *want) {
	r := request{want: w, at: time.Now(), checked: !c.native || w.suspect == c}
	if len(c.requests) == 0 {
		c.lastAnswer = r.at
	}
	c.lastID++
	c.requests[c.lastID], w.asked, w.sent = r, append(w.asked, c), r.at
	if header := (utxet.Header{ID: c.lastID}); r.checked {
		c.send(&utxet.ChunkRequest{Header: header, Hash: w.hash})
	} else {
		c.send(&utxet.PackedRequest{Header: header, Hash: w.hash})
	}
}

// answered takes the answer to a request for a chunk.
func (c *conn) answered(m utxet.Numbered) error {
	c.node.mu.Lock()
	r, ok := c.requests[*m.Number()]
	c.node.mu.Unlock()
	if !ok {
		return nil
	}
	s, err := r.swarm, r.receive(m)
	wrong := errors.Is(err, store.ErrWrongChunk)
	if wrong && r.checked {
		return fmt.Errorf("%w: %w", errForged, err)
	}
	c.node.mu.Lock()
	defer c.node.mu.Unlock()
	delete(c.requests, *m.Number())
	c.measure(r, err == nil)
	r.asked = slices.DeleteFunc(r.asked, func(o *conn) bool { return o == c })
	switch {
	case err == nil:
		s.settle(r.want, true)
	case wrong:
		r.suspect = c // its disk may have rotted, which it finds when it checks
	default:
		if r.lacking = append(r.lacking, c); time.Now().After(c.filterDue) && len(s.conns) > 1 {
			c.filterDue = time.Now().Add(filterInterval)
			c.send(&utxet.BloomRequest{Size: filterSize})
		}
	}
	// Refilling a window in steps lets requests share a write.
	if s.requeue(r.want); err != nil || len(s.urgent) > 0 || len(c.requests) <= int(c.window)*7/8 {
		s.dispatch()
	}
	return nil
}

func (w *want) receive(m utxet.Message) error {
	chunk := xorb.Chunk{Hash: w.hash}
	switch m := m.(type) {
	case *utxet.PackedResponse:
		chunk.Size, chunk.Compressed, chunk.Payload = int(m.Size), m.Compressed, m.Payload
	case *utxet.ChunkResponse:
		chunk.Size, chunk.Payload = len(m.Data), m.Data
	default:
		return store.ErrMissing
	}
	err := w.scope.Receive(w.kind, chunk, 0)
	if err == nil && w.kind == store.Content {
		w.swarm.fetched.Add(int64(chunk.Size))
	}
	return err
}

func (p *supplier) measure(r request, had bool) {
	if p.lastAnswer, p.stalled = time.Now(), false; !had {
		return
	}
	took := p.lastAnswer.Sub(r.at)
	if p.fastest == 0 || took < p.fastest {
		p.fastest = took
	}
	if took > 2*p.fastest+queueDelay {
		p.window = max(p.window-0.25, minWindow)
	} else if len(p.requests) >= int(p.window)*3/4 {
		p.window = min(p.window+1, maxWindow)
	}
}

// Confirm returns those of hashes that a peer has just verified and is not itself
// evicting. Calls must not overlap.
func (s *Swarm) Confirm(ctx context.Context, hashes []digest.Hash) (confirmed []digest.Hash) {
	s.node.mu.Lock()
	peers := s.members()
	s.node.mu.Unlock()
	for batch := range slices.Chunk(slices.Clone(hashes), maxConfirmed) {
		for i := 0; i < len(peers) && len(batch) > 0; i++ {
			held, left := peers[i].confirm(ctx, batch), batch[:0:0]
			for j, h := range batch {
				if len(held) == len(batch) && held[j] {
					confirmed = append(confirmed, h)
				} else {
					left = append(left, h)
				}
			}
			batch = left
		}
	}
	return confirmed
}

func (c *conn) confirm(ctx context.Context, hashes []digest.Hash) []bool {
	answer := make(chan []bool, 1)
	c.node.mu.Lock()
	if !c.native || c.confirming != nil {
		c.node.mu.Unlock()
		return nil
	}
	c.confirming = answer
	c.send(&utxet.HoldRequest{Header: utxet.Header{ID: 1}, Leaving: true, Hashes: hashes})
	c.node.mu.Unlock()
	select {
	case held := <-answer:
		return held
	case <-time.After(c.node.config.FetchTimeout):
	case <-c.ctx.Done():
	case <-ctx.Done():
	}
	return nil
}

func (c *conn) confirmed(m *utxet.Held) {
	c.node.mu.Lock()
	defer c.node.mu.Unlock()
	if c.confirming != nil {
		c.confirming <- m.Held
		c.confirming = nil
	}
}
