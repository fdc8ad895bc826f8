package swarm

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"slices"
	"sync"

	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store/ident"
)

// floodTTL is what the sync modes' messages always have.
const floodTTL = 8

// Urgency ranks the kinds of news. Those at or above a threshold are flooded.
type Urgency uint8

// The urgencies.
const (
	Version    Urgency = iota + 1
	Membership         // any new record of the folder log
	Removal            // of a member, or of its right to write
	Never
)

// sightings remembers the latest updates, each with the highest TTL that it came with.
type sightings struct {
	mu   sync.Mutex
	ttls recent[[64]byte, uint8] // by signature
}

const maxSightings = 4096

// farther reports whether u can go farther than any copy so far.
func (s *sightings) farther(u *utxet.Update) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	ttl, _ := s.ttls.get(u.Signature)
	return u.TTL > ttl
}

// note records u, and reports whether it is new.
func (s *sightings) note(u *utxet.Update) (fresh bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	ttl, seen := s.ttls.get(u.Signature)
	s.ttls.put(u.Signature, max(u.TTL, ttl), maxSightings)
	return !seen
}

// urge floods news if it is urgent enough.
func (f *Folder) urge(urgency Urgency, subject utxet.Subject, payload []byte) {
	if options := &f.host.config.Options; urgency >= options.FloodThreshold && len(payload) <= utxet.MaxPayload {
		u := f.newUpdate(ident.Device{}, subject, payload)
		u.TTL = options.FloodTTL
		f.flood(u, nil)
		f.counts.flood.sent.Add(1)
	}
}

// urgencyOf ranks the change from one roster to the next.
func urgencyOf(was, is Roster) Urgency {
	for d, wrote := range was.Writers {
		if writes, member := is.Writers[d]; !member || wrote && !writes {
			return Removal
		}
	}
	return Membership
}

func (f *Folder) newUpdate(to ident.Device, subject utxet.Subject, payload []byte) *utxet.Update {
	u := &utxet.Update{TTL: floodTTL, Origin: f.host.device, To: to, Subject: subject, Payload: payload}
	_, _ = rand.Read(u.Serial[:]) // documented never to fail
	u.Signature = [64]byte(ed25519.Sign(f.host.config.Key, u.Signed(f.ID)))
	return u
}

// flood sends u over every link but those to its origin and to from.
func (f *Folder) flood(u *utxet.Update, from *ident.Device) {
	peers := f.Peers()
	if i := slices.IndexFunc(peers, func(p *Peer) bool { return p.Device == u.To }); i >= 0 {
		peers = peers[i : i+1]
	}
	for _, p := range peers {
		if u.TTL > 0 && p.ctx.Err() == nil && p.Device != u.Origin && (from == nil || p.Device != *from) {
			p.offer(u)
		}
	}
}

func (f *Folder) genuine(u *utxet.Update) bool {
	member, _, _ := f.standing(u.Origin)
	return member && ed25519.Verify(u.Origin[:], u.Signed(f.ID), u.Signature[:])
}

// flooded takes in an update that a member sent, and passes it on.
func (s *session) flooded(u *utxet.Update) {
	f := s.folder
	if !f.seen.farther(u) || u.Origin == f.host.device || !f.genuine(u) {
		return
	}
	fresh := f.seen.note(u)
	u.TTL, u.Payload = u.TTL-1, bytes.Clone(u.Payload)
	if u.Subject == utxet.SubjectRecords {
		s.later(s.calls, func() { s.takeRecords(u) })
		return
	}
	if u.To != f.host.device {
		f.flood(u, &s.device)
	}
	switch {
	case !fresh || u.To != f.host.device && u.To != ident.Device{}:
	case u.Subject == utxet.SubjectMode && f.Policy != nil:
		f.Policy.Told(u.Origin, u.Payload)
	case u.Subject == utxet.SubjectVersion:
		f.counts.flood.heard.Add(1)
		f.hearOf(u.Origin, s.device, u.Payload)
	}
}

// takeRecords passes records on only once they are in force here: a removal holds the
// new secret, which the removed member must not get. Those whose parents are missing
// come later, from a peer that has them all.
func (s *session) takeRecords(u *utxet.Update) {
	f := s.folder
	m, _ := utxet.Decode(u.Payload) // a malformed one is nil
	if m, ok := m.(*utxet.Records); ok {
		f.counts.flood.heard.Add(1)
		if f.news.note(m.Records, nil); f.Door.Introduce(u.Origin, m.Records) == nil {
			f.flood(u, &s.device)
		}
	}
}
