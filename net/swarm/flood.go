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

const floodTTL = 8

// sightings remembers the latest updates, each with the highest TTL that it came with.
type sightings struct {
	mu       sync.Mutex
	now, old map[[64]byte]uint8 // by signature
}

const maxSightings = 4096

// farther reports whether u is new, and whether it can go farther than any copy so far.
func (s *sightings) farther(u *utxet.Update) (fresh, farther bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	ttl, seen := s.now[u.Signature]
	if !seen {
		ttl, seen = s.old[u.Signature]
	}
	return !seen, !seen || u.TTL > ttl
}

// note records u, and reports whether it is new.
func (s *sightings) note(u *utxet.Update) (fresh bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, now := s.now[u.Signature]
	_, old := s.old[u.Signature]
	if s.now == nil || len(s.now) >= maxSightings {
		s.old, s.now = s.now, make(map[[64]byte]uint8)
	}
	s.now[u.Signature] = max(u.TTL, s.now[u.Signature])
	return !now && !old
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
		if u.TTL > 0 && p.Device != u.Origin && (from == nil || p.Device != *from) {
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
	if _, farther := f.seen.farther(u); !farther || u.TTL == 0 || u.Origin == f.host.device || !f.genuine(u) {
		return
	}
	fresh := f.seen.note(u)
	if u.TTL--; u.To != f.host.device {
		f.flood(u, &s.device)
	}
	if fresh && (u.To == f.host.device || u.To == ident.Device{}) {
		f.take(u)
	}
}

// take acts on a genuine update.
func (f *Folder) take(u *utxet.Update) {
	if u.Subject == utxet.SubjectMode && f.Policy != nil {
		f.Policy.Told(u.Origin, bytes.Clone(u.Payload))
	}
}
