package mode

import (
	"slices"
	"time"

	"github.com/xetfs/xetfs/store/ident"
)

const (
	// maxMotions bounds the motions in the pool that came from one voter, and
	// maxOwn this voter's own.
	maxMotions = 16
	maxOwn     = 4
	// motionLife is how long a motion that nobody repeats is kept.
	motionLife = 3 * time.Second
	// dutyRetry is the wait after a Duty has failed.
	dutyRetry = 500 * time.Millisecond
)

// motion is a claim in a voter's pool, with the vouches that have come for it.
type motion struct {
	*claim
	id    claimID
	votes []endorsement
	from  int // the voter that first told of it
	mine  bool

	heard, said, retry time.Time
	checking, held     bool
}

func (m *motion) certificate() *Certificate {
	return &Certificate{claim: m.claim, votes: slices.Clone(m.votes)}
}

func (v *Voter) find(id claimID) *motion {
	if i := slices.IndexFunc(v.pool, func(m *motion) bool { return m.id == id }); i >= 0 {
		return v.pool[i]
	}
	return nil
}

func (v *Voter) accepted(c *claim) bool {
	return c.next == nil && coversAll(v.history, v.view.Anchors, c.heads)
}

func (v *Voter) heardMotion(now time.Time, from int, c *Certificate) {
	id := c.id()
	m := v.find(id)
	if m == nil {
		if c.height != 0 || v.accepted(c.claim) || len(filter(v.pool, func(m *motion) bool { return m.from == from })) >= maxMotions {
			return
		}
		m = &motion{claim: c.claim, id: id, from: from}
		v.pool = append(v.pool, m)
	}
	m.heard = now
	for _, by := range c.votes {
		if len(m.votes) < v.view.Quorum && !signedBy(m.votes, by.voter) && v.view.genuine(v.keys, c.ballot(), by) {
			m.votes = append(m.votes, by)
		}
	}
}

func (v *Voter) done(now time.Time, d Duty) {
	if m := v.find(d.motion); m != nil {
		m.checking, m.held, m.retry = false, d.Held, now.Add(dutyRetry)
	}
}

// move makes a motion of this voter's own.
func (v *Voter) move(now time.Time, heads []ident.Git, next *Terms) {
	c := &claim{epoch: v.view.ID, heads: heads, next: next}
	if next != nil || v.view.Config.orders() {
		c.replaces = filter(v.view.last.heads, func(id ident.Git) bool { return !slices.Contains(heads, id) && v.history.Covers(heads, id) })
	}
	m := v.find(c.id())
	if m == nil {
		m = &motion{claim: c, id: c.id(), from: v.seat.index}
		v.pool = append(v.pool, m)
	}
	m.mine, m.heard = true, now
}

// moveCommits moves each commit that waits, unless an ancestor of it is under way:
// a steady writer would otherwise never let a motion finish.
func (v *Voter) moveCommits(now time.Time, pending []ident.Git) {
	for _, m := range v.pool {
		m.mine = m.mine && m.next == nil && coversAll(v.history, slices.Concat(pending, v.memory.vouched), m.heads)
	}
	for _, id := range slices.Concat(pending, v.memory.vouched) {
		own := filter(v.pool, func(m *motion) bool { return m.mine })
		ahead := func(m *motion) bool { return m.next == nil && coversAll(v.history, []ident.Git{id}, m.heads) }
		// What another voter moved is moved again only after a restart has emptied the pool.
		if !slices.Contains(pending, id) && slices.ContainsFunc(v.pool, ahead) {
			continue
		}
		if len(own) < maxOwn && !slices.ContainsFunc(own, ahead) && !v.history.Covers(v.view.Anchors, id) {
			v.move(now, []ident.Git{id}, nil)
		}
	}
}

// deliberate moves, vouches and repeats. It returns the motions that wait to be ordered.
func (v *Voter) deliberate(now time.Time, pending []ident.Git) (ready []*Certificate) {
	if v.seat.index < 0 {
		return nil
	}
	v.pool = slices.DeleteFunc(v.pool, func(m *motion) bool {
		return v.accepted(m.claim) || now.Sub(m.heard) > motionLife && !m.checking
	})
	v.moveCommits(now, pending)
	next := v.successor(now)
	if v.voting && v.due(now, next) {
		v.move(now, v.memory.vouched, next)
	}
	for _, m := range v.pool {
		willing := m.next == nil && !v.memory.closing || m.next != nil && v.agreeable(now, m.next, next)
		if v.voting && willing && !signedBy(m.votes, v.seat.index) {
			v.consider(now, m)
		}
		carried := len(m.votes) >= v.view.Quorum
		backed := signedBy(m.votes, v.seat.index) && (m.next == nil || willing && coversAll(v.history, m.heads, v.memory.vouched))
		if (m.mine || carried || backed) && now.Sub(m.said) >= resendTime {
			m.said, m.heard = now, now
			v.seat.send(m.certificate(), v.view.Voters...)
		}
		switch {
		case !carried:
		case m.next == nil && !v.view.Config.orders():
			v.seat.certificates = append(v.seat.certificates, m.certificate())
		case m.next == nil:
			ready = slices.Insert(ready, 0, m.certificate())
		case !slices.ContainsFunc(ready, func(c *Certificate) bool { return c.next != nil }):
			ready = append(ready, m.certificate())
		}
	}
	// The oldest motions are last, and so is the one that ends the epoch.
	return ready[max(0, len(ready)-maxBatch):]
}

// consider vouches for m once its content is held.
func (v *Voter) consider(now time.Time, m *motion) {
	if !m.held && len(m.heads)+len(m.replaces) > 0 {
		if !m.checking && !now.Before(m.retry) {
			m.checking = true
			v.duties = append(v.duties, Duty{Epoch: v.view.Epoch, From: v.view.Voters[m.from], Heads: m.heads, Replaces: m.replaces, Closing: m.next != nil && !v.view.Config.orders(), motion: m.id})
		}
		return
	}
	if !v.view.Config.orders() && !v.promise(m) {
		return
	}
	m.votes, m.said = append(m.votes, v.seat.sign(ballot{phase: vouch, claim: m.id}).endorsement), time.Time{}
}

// promise records a vouch in an epoch with no order, and reports whether it may be
// given. The motion that ends the epoch must cover all that its vouchers have vouched
// for, and they vouch for no commit after it. Since quorums intersect, it then
// covers every commit that has, or can still get, a certificate.
func (v *Voter) promise(m *motion) bool {
	vouched := reduce(v.history, v.memory.vouched, m.heads)
	if len(vouched) > maxHeads {
		return false
	}
	// A voter that has vouched for more closes too, and so moves a motion that covers it.
	closing := v.memory.closing || m.next != nil
	if !slices.Equal(vouched, v.memory.vouched) || closing != v.memory.closing {
		v.memory.vouched, v.memory.closing, v.seat.voted = vouched, closing, true
	}
	return m.next == nil || coversAll(v.history, m.heads, vouched)
}
