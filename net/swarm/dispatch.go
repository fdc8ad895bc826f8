package swarm

import (
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"slices"
	"time"

	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/xorb"
)

// A peer's window is how many requests may be unanswered on each stream. It grows
// while answers come within a few round trips, so that a long link is kept full
// and a slow one has no long queue in front of a read.
const (
	minWindow   = 16
	firstWindow = 128
	maxWindow   = 4096
	queueDelay  = 100 * time.Millisecond
)

// source is what the fetcher knows of a peer, under its lock.
type source struct {
	requests   map[utxet.RequestID]*request
	open       [2]int // of them, by priority
	window     float64
	fastest    time.Duration // answer so far
	latency    time.Duration // a moving average
	misses     float64       // the recent share of requests for which it lacked the chunk
	lastAnswer time.Time
	stalled    bool
}

func newSource() source {
	return source{requests: make(map[utxet.RequestID]*request), window: firstWindow, latency: time.Millisecond}
}

// cost ranks a peer for the next request: lower is sooner.
func (s *source) cost() float64 {
	return float64(len(s.requests)+8) * s.latency.Seconds() / (1.01 - s.misses)
}

type request struct {
	want    *want
	on      priority
	sent    time.Time
	nonce   *[32]byte // of a challenge
	checked bool      // the peer was asked for a copy that it has verified
}

// dispatch sends the queued requests that peers have room for.
func (x *fetcher) dispatch() {
	for on := range x.queues {
		q := x.queues[on]
		for ; len(q) > 0; q[0], q = nil, q[1:] {
			w := q[0]
			if x.wants[w.hash] != w || !w.queued || w.priority != priority(on) {
				continue
			}
			p, busy := x.choose(w)
			if p == nil && busy {
				break
			}
			if w.queued = false; p != nil {
				x.ask(p, w)
			} else if len(w.asked) == 0 {
				x.giveUp(w)
			}
		}
		x.queues[on] = q
	}
}

// relayed reports whether w is wanted for other peers only.
func (w *want) relayed() bool {
	return !slices.ContainsFunc(w.waiters, func(o *waiter) bool { return o.relaying == nil })
}

// choose returns the peer to ask for w, or whether there is one with no room.
func (x *fetcher) choose(w *want) (best *Peer, busy bool) {
	for _, p := range x.peers {
		switch {
		case slices.Contains(w.asked, p) || slices.Contains(w.lacking, p):
		case slices.ContainsFunc(w.waiters, func(o *waiter) bool { return o.relaying != nil && *o.relaying == p.instance }):
		case p.open[w.priority] >= int(p.window):
			busy = busy || !p.stalled
		case best == nil || best.stalled && !p.stalled || best.stalled == p.stalled && p.cost() < best.cost():
			best = p
		}
	}
	if best != nil && best.stalled && busy {
		return nil, true
	}
	if best == nil && !busy && len(w.asked) == 0 && len(w.lacking) > 0 && !w.passOn && !w.relayed() {
		w.lacking, w.passOn = nil, true
		x.settle(w, false, func(o *waiter) bool { return o.relaying != nil })
		return x.choose(w)
	}
	return best, busy
}

// giveUp ends w for those that will not wait for other peers to connect or wake.
func (x *fetcher) giveUp(w *want) {
	if w.parked.IsZero() {
		w.parked = time.Now()
	}
	hopeless := x.complete && !slices.ContainsFunc(x.peers, func(p *Peer) bool { return p.stalled })
	x.settle(w, false, func(o *waiter) bool { return hopeless || !o.patient })
}

func (x *fetcher) ask(p *Peer, w *want) {
	r := &request{want: w, on: w.priority, sent: time.Now()}
	var m utxet.Numbered
	switch {
	case w.suspect == p:
		m, r.checked = &utxet.ChunkRequest{Hash: w.hash}, true
	case w.outside && !w.passOn:
		c := &utxet.Challenge{Hash: w.hash}
		_, _ = rand.Read(c.Nonce[:]) // documented never to fail
		m, r.nonce = c, &c.Nonce
	default:
		m = &utxet.PackedRequest{Hash: w.hash, PassOn: w.passOn, Metadata: w.kind == store.Metadata}
	}
	if len(p.requests) == 0 {
		p.lastAnswer = r.sent
	}
	p.requests[p.number(m)], w.asked = r, append(w.asked, p)
	p.open[r.on]++
	p.send(r.on, m)
}

var errBadChunks = errors.New("it sent data that does not match its hash")

// answered handles a peer's answer to a request for a chunk. An error drops the peer.
func (x *fetcher) answered(p *Peer, m utxet.Numbered) error {
	x.mu.Lock()
	r := p.requests[*m.Number()]
	x.mu.Unlock()
	if r == nil {
		return nil
	}
	w := r.want
	err := x.receive(p, r, m)
	wrong := errors.Is(err, store.ErrWrongChunk)
	if wrong && (r.checked || r.nonce != nil) {
		return errBadChunks
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if p.requests[*m.Number()] == nil {
		return nil // answered on both streams
	}
	delete(p.requests, *m.Number())
	p.measure(r, err == nil)
	w.asked = slices.DeleteFunc(w.asked, func(o *Peer) bool { return o == p })
	switch {
	case err == nil:
		x.settle(w, true, func(*waiter) bool { return true })
	case wrong:
		// Its disk may have rotted. It finds that out when it checks the chunk.
		w.suspect = p
	case errors.Is(err, store.ErrMissing):
		w.outside = false
	default:
		w.lacking = append(w.lacking, p)
	}
	if x.dropIfUnwanted(w); x.wants[w.hash] == w && len(w.waiters) > 0 {
		x.queue(w)
	}
	// Refilling a window in steps lets requests share a write.
	if err != nil || r.on == urgent || p.open[r.on] <= int(p.window)*7/8 {
		x.dispatch()
	}
	return nil
}

var errLacking = errors.New("the peer lacks the chunk")

func (x *fetcher) receive(p *Peer, r *request, m utxet.Message) error {
	f, w, witness := x.folder, r.want, store.WitnessOf(p.Device)
	c := xorb.Chunk{Hash: w.hash}
	switch m := m.(type) {
	case *utxet.PackedResponse:
		c.Size, c.Compressed, c.Payload = int(m.Size), m.Compressed, m.Payload
	case *utxet.ChunkResponse:
		c.Size, c.Payload = len(m.Data), m.Data
	case *utxet.Proof:
		if r.nonce == nil {
			return errLacking
		}
		return f.Scope.Adopt(w.hash, witness, func(plain []byte) bool {
			mac := f.prove(f.host.device, p.Device, *r.nonce, plain)
			return subtle.ConstantTimeCompare(mac[:], m.MAC[:]) == 1
		})
	default:
		return errLacking
	}
	err := f.Scope.Receive(w.kind, c, witness)
	if err == nil && w.kind == store.Content {
		x.fetched.Add(int64(c.Size))
	}
	return err
}

func (s *source) measure(r *request, had bool) {
	full := s.open[r.on] >= int(s.window)*3/4
	s.open[r.on]--
	s.lastAnswer, s.stalled = time.Now(), false
	if s.misses *= 15.0 / 16; !had {
		s.misses += 1.0 / 16
		return
	}
	took := s.lastAnswer.Sub(r.sent)
	if s.latency += (took - s.latency) / 16; s.fastest == 0 || took < s.fastest {
		s.fastest = took
	}
	if took > 2*s.fastest+queueDelay {
		s.window = max(s.window-0.25, minWindow)
	} else if full {
		s.window = min(s.window+1, maxWindow)
	}
}
