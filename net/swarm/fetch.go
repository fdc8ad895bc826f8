package swarm

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
)

const (
	reviewInterval = 250 * time.Millisecond
	// A peer that owes chunks and sends none for stallTime is passed over.
	stallTime = time.Second
	// askAgain is how often peers that lacked a chunk are asked again.
	askAgain = 2 * time.Second
	// The kernel repeats a read that failed. For failMemory the answer is the
	// same at once, so that the application waits only one timeout.
	failMemory = time.Second
)

// fetcher gets chunks from peers. Each chunk is asked for once, however many wait for it.
type fetcher struct {
	folder  *Folder
	fetched atomic.Int64 // bytes of file content
	started chan struct{}

	mu       sync.Mutex
	peers    []*Peer
	wants    map[digest.Hash]*want
	queues   [2][]*want // by priority; may hold wants that have moved on
	failed   map[digest.Hash]time.Time
	progress time.Time
	// complete means that every member is connected, so nobody else can come.
	complete bool
}

// want is a chunk that is being fetched.
type want struct {
	hash     digest.Hash
	kind     store.Kind
	priority priority
	waiters  []*waiter
	outside  bool // the store has it for another folder, so a proof will do

	queued  bool
	asked   []*Peer // and not answered
	lacking []*Peer
	passOn  bool  // all lacked it, and are now asked to get it from their peers
	suspect *Peer // sent it wrong, and is asked for a copy that it has checked
	parked  time.Time
}

// waiter is one call of Fetch.
type waiter struct {
	left     int
	done     chan struct{}
	patient  bool // it waits for members to connect
	missed   bool
	progress time.Time
	relaying *utxet.PeerID // the peer for which the chunk is fetched
}

func newFetcher(f *Folder) *fetcher {
	return &fetcher{folder: f, started: make(chan struct{}, 1), wants: make(map[digest.Hash]*want), failed: make(map[digest.Hash]time.Time)}
}

// Fetch implements store.Fetcher.
func (f *Folder) Fetch(ctx context.Context, w store.Want) error { return f.fetcher.fetch(ctx, w, nil) }

// FetchedBytes returns how much file content has been received.
func (f *Folder) FetchedBytes() int64 { return f.fetcher.fetched.Load() }

func (x *fetcher) fetch(ctx context.Context, req store.Want, relaying *utxet.PeerID) error {
	var wants []*want
	for _, h := range req.Hashes {
		info, err := x.folder.Scope.Stat(h)
		if err != nil {
			return err
		}
		if !info.Here {
			wants = append(wants, &want{hash: h, kind: req.Kind, outside: info.Outside, priority: background})
		}
	}
	if len(wants) == 0 {
		return ctx.Err()
	}
	w := &waiter{done: make(chan struct{}), patient: !req.Background && relaying == nil, relaying: relaying, progress: time.Now()}
	if !x.enqueue(w, wants, req.Background) {
		return store.ErrUnavailable
	}
	signal(x.started)
	timeout := time.NewTimer(x.folder.FetchTimeout)
	defer timeout.Stop()
	for {
		select {
		case <-w.done:
			if w.missed {
				return store.ErrUnavailable
			}
			return nil
		case <-ctx.Done():
			x.abandon(w, wants, false)
			return ctx.Err()
		case <-x.folder.ctx.Done():
			return store.ErrUnavailable
		case <-timeout.C:
			if left := x.timeLeft(w, req.Background); left > 0 {
				timeout.Reset(left)
				continue
			}
			x.abandon(w, wants, true)
			return store.ErrUnavailable
		}
	}
}

// enqueue adds w to wants, each of which it replaces by one that is under way.
func (x *fetcher) enqueue(w *waiter, wants []*want, inBackground bool) bool {
	x.mu.Lock()
	defer x.mu.Unlock()
	if len(x.failed) > 0 && time.Since(x.failed[wants[0].hash]) < failMemory {
		return false
	}
	// Two devices that each wait for the other to pass a chunk on would wait for good.
	if known := x.wants[wants[0].hash]; w.relaying != nil && known != nil && known.passOn {
		return false
	}
	w.left = len(wants)
	for i, next := range wants {
		if known := x.wants[next.hash]; known != nil {
			next, wants[i] = known, known
		} else {
			x.wants[next.hash] = next
		}
		next.waiters = append(next.waiters, w)
		if !inBackground && next.priority != urgent {
			next.priority, next.queued = urgent, false
		}
		if len(next.asked) == 0 {
			x.queue(next)
		}
	}
	x.dispatch()
	return true
}

func (x *fetcher) queue(w *want) {
	if !w.queued {
		w.queued, w.parked = true, time.Time{}
		x.queues[w.priority] = append(x.queues[w.priority], w)
	}
}

func (x *fetcher) timeLeft(w *waiter, inBackground bool) time.Duration {
	x.mu.Lock()
	defer x.mu.Unlock()
	last := w.progress
	// Prefetch may rightly wait its turn behind other chunks.
	if inBackground && x.progress.After(last) {
		last = x.progress
	}
	return x.folder.FetchTimeout - time.Since(last)
}

func (x *fetcher) abandon(w *waiter, wants []*want, timedOut bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, wt := range wants {
		if x.wants[wt.hash] != wt {
			continue
		}
		if timedOut {
			x.failed[wt.hash] = time.Now()
		}
		wt.waiters = slices.DeleteFunc(wt.waiters, func(o *waiter) bool { return o == w })
		x.dropIfUnwanted(wt)
	}
}

func (x *fetcher) dropIfUnwanted(w *want) {
	if len(w.waiters) == 0 && len(w.asked) == 0 && x.wants[w.hash] == w {
		delete(x.wants, w.hash)
	}
}

// settle tells those of w's waiters that match how it ended.
func (x *fetcher) settle(w *want, got bool, match func(*waiter) bool) {
	now := time.Now()
	w.waiters = slices.DeleteFunc(w.waiters, func(o *waiter) bool {
		if !match(o) {
			return false
		}
		o.missed, o.progress = o.missed || !got, now
		if o.left--; o.left == 0 {
			close(o.done)
		}
		return true
	})
	if got && x.wants[w.hash] == w {
		delete(x.wants, w.hash)
		x.progress = now
	}
	x.dropIfUnwanted(w)
}

func (x *fetcher) add(p *Peer) {
	x.mu.Lock()
	p.source = newSource()
	x.peers = append(x.peers, p)
	clear(x.failed)
	for _, w := range x.wants {
		w.passOn = false
	}
	x.mu.Unlock()
	x.review()
}

func (x *fetcher) remove(p *Peer) {
	x.mu.Lock()
	x.peers = slices.DeleteFunc(x.peers, func(o *Peer) bool { return o == p })
	for _, r := range p.requests {
		r.want.asked = slices.DeleteFunc(r.want.asked, func(o *Peer) bool { return o == p })
		x.dropIfUnwanted(r.want)
	}
	x.mu.Unlock()
	x.review()
}

// watch reviews the fetches while there are any.
func (x *fetcher) watch() {
	var tick <-chan time.Time
	for {
		select {
		case <-x.folder.ctx.Done():
			return
		case <-x.started:
			if tick != nil {
				continue
			}
		case <-tick:
			if tick = nil; !x.review() {
				continue
			}
		}
		tick = time.After(reviewInterval)
	}
}

// review queues again the wants that a stalled peer owes or that no peer had, and
// reports whether any is left.
func (x *fetcher) review() bool {
	f := x.folder
	enabled := f.host.Enabled()
	f.mu.Lock()
	defer f.mu.Unlock()
	x.mu.Lock()
	defer x.mu.Unlock()
	x.complete = true
	for d := range f.roster.Writers {
		if d != f.host.device && enabled && !slices.ContainsFunc(x.peers, func(p *Peer) bool { return p.Device == d }) {
			x.complete = false
		}
	}
	now := time.Now()
	for _, p := range x.peers {
		p.stalled = len(p.requests) > 0 && now.Sub(p.lastAnswer) > stallTime+4*p.fastest
	}
	for i := range x.queues {
		x.queues[i] = slices.DeleteFunc(x.queues[i], func(w *want) bool { return x.wants[w.hash] != w })
	}
	for _, w := range x.wants {
		if !w.parked.IsZero() && now.Sub(w.parked) > askAgain {
			w.lacking, w.passOn = nil, false
		}
		if parked := w.parked; !w.queued && len(w.waiters) > 0 && !slices.ContainsFunc(w.asked, func(p *Peer) bool { return !p.stalled }) {
			if x.queue(w); len(w.lacking) > 0 {
				w.parked = parked
			}
		}
	}
	maps.DeleteFunc(x.failed, func(_ digest.Hash, at time.Time) bool { return now.Sub(at) > failMemory })
	x.dispatch()
	return len(x.wants)+len(x.failed) > 0
}
