package swarm

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store/ident"
)

const (
	firstRetry = 100 * time.Millisecond
	lastRetry  = 4 * time.Second
	banTime    = time.Minute
)

// attemptKey is a device to dial, or one of its connections to open streams on.
type attemptKey struct {
	device ident.Device
	conn   network.Conn
}

type attempt struct {
	running bool
	linked  bool // running, and connected
	again   bool // hurried while it ran
	next    time.Time
	delay   time.Duration
}

// hurry makes the next attempts for d come now. The caller holds f.mu.
func (f *Folder) hurry(d ident.Device) {
	for key, a := range f.attempts {
		if key.device == d {
			a.next, a.delay, a.again = time.Time{}, 0, a.running && !a.linked
		}
	}
	f.wake()
}

// Reconnect tries at once the members that are not connected, and waits for the
// outcome until ctx ends.
func (f *Folder) Reconnect(ctx context.Context) {
	defer context.AfterFunc(ctx, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.settled.Broadcast()
	})()
	f.mu.Lock()
	defer f.mu.Unlock()
	for d := range f.roster.Writers {
		f.hurry(d)
	}
	// A dial that succeeds is followed by a pass that opens the streams.
	for quiet := 0; quiet < 2 && ctx.Err() == nil && !f.closed; {
		for pass := f.passes; f.passes == pass && ctx.Err() == nil && !f.closed; f.settled.Wait() {
			f.wake()
		}
		for quiet++; f.trying() && ctx.Err() == nil && !f.closed; f.settled.Wait() {
			quiet = 0
		}
	}
}

func (f *Folder) trying() bool {
	for _, a := range f.attempts {
		if a.running && !a.linked {
			return true
		}
	}
	return false
}

// maintain keeps a Peer on every connection to a member, and dials the others.
func (f *Folder) maintain() {
	for {
		var retry <-chan time.Time
		if f.pass() {
			retry = time.After(lastRetry / 16)
		}
		select {
		case <-f.ctx.Done():
			return
		case <-f.woken:
		case <-retry:
		}
	}
}

// pass starts the attempts that are due, and reports whether others are waiting.
func (f *Folder) pass() (waiting bool) {
	f.mu.Lock()
	shared := len(f.roster.Writers) > 1 || f.roster.Inviting
	f.mu.Unlock()
	var ep *endpoint
	var down error
	if shared {
		ep, down = f.host.up()
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	defer f.settled.Broadcast()
	f.passes++
	f.down = down
	due := make(map[attemptKey]bool)
	for d := range f.roster.Writers {
		if ep == nil || d == f.host.device {
			continue
		}
		conns := ep.Network().ConnsToPeer(peerID(d))
		for _, conn := range conns {
			due[attemptKey{d, conn}] = true
		}
		if len(conns) == 0 && len(f.book[d]) > 0 {
			due[attemptKey{device: d}] = true
		}
	}
	for key, a := range f.attempts {
		if !due[key] && !a.running {
			delete(f.attempts, key)
		}
	}
	for key := range due {
		if f.attempts[key] == nil {
			f.attempts[key] = new(attempt)
		}
		switch a, now := f.attempts[key], time.Now(); {
		case a.running || f.closed:
		case now.Before(a.next) || now.Before(f.banned[key.device]):
			waiting = true
		default:
			a.running = true
			f.running.Go(func() { f.try(ep, key, a) })
		}
	}
	return waiting || down != nil && !errors.Is(down, ErrDisabled)
}

func (f *Folder) try(ep *endpoint, key attemptKey, a *attempt) {
	var err error
	if key.conn == nil {
		_, err = ep.dial(f.ctx, key.device, f.Book()[key.device])
	} else {
		err = f.link(key, a)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	_, isRefusal := errors.AsType[*RefusedError](err)
	if isRefusal || errors.Is(err, errBadChunks) {
		f.problems[key.device] = err
	}
	if a.delay = min(max(2*a.delay, firstRetry), lastRetry); errors.Is(err, errDuplicate) {
		a.delay = time.Hour // until the other connection ends
	}
	if a.next = time.Now().Add(a.delay); a.again {
		a.next = time.Time{}
	}
	a.running, a.linked, a.again = false, false, false
	f.settled.Broadcast()
	f.wake()
}

var errDuplicate = errors.New("another connection leads to the same daemon")

// link opens the streams on one connection, and serves as its Peer until they end.
func (f *Folder) link(key attemptKey, a *attempt) error {
	var streams [2]*stream
	for i := range streams {
		_, _, allowlist := f.standing(key.device)
		s, err := f.host.open(f.ctx, key.conn, utxet.Hello{Folder: f.ID, Allowlist: allowlist})
		if err != nil {
			if f.ctx.Err() == nil {
				_ = key.conn.Close() // it may lead to a machine that is gone
			}
			return err
		}
		defer s.close()
		if streams[i] = s; s.hello.Allowlist.IsZero() {
			introduction := &utxet.Records{Header: utxet.Header{ID: 1}, Records: fit(f.Replica.Records(nil))}
			if _, err := s.exchange(f.ctx, introduction); err != nil {
				return err
			}
		}
	}
	p := newPeer(f, key.device, streams)
	if err := f.enlist(p, a); err != nil {
		return err
	}
	f.fetcher.add(p)
	signal(f.served.due)
	err := p.run()
	f.fetcher.remove(p)
	f.mu.Lock()
	f.peers = slices.DeleteFunc(f.peers, func(o *Peer) bool { return o == p })
	if errors.Is(err, errBadChunks) || errors.Is(err, utxet.ErrInvalid) {
		f.banned[p.Device] = time.Now().Add(banTime)
		f.host.config.Log.Warn("dropped a peer", "device", p.Device, "error", err)
	} else if time.Since(p.since) > time.Second {
		f.hurry(p.Device)
	}
	f.mu.Unlock()
	if timeout, ok := errors.AsType[interface {
		error
		Timeout() bool
	}](err); ok && timeout.Timeout() {
		_ = key.conn.Close()
	}
	f.Heard()
	return err
}

func (f *Folder) enlist(p *Peer, a *attempt) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case !f.isMember(p.Device):
		return errNotMember
	case slices.ContainsFunc(f.peers, func(o *Peer) bool { return o.Device == p.Device && o.instance == p.instance }):
		return errDuplicate
	}
	f.peers, a.linked = append(f.peers, p), true
	delete(f.problems, p.Device)
	f.settled.Broadcast()
	return nil
}
