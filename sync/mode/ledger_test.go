package mode

import (
	"slices"
	"testing"

	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/sync/members"
)

// certify returns c with the true signatures of the nodes at these indexes.
func (w *world) certify(c *claim, voters ...int) *Certificate {
	cert := &Certificate{claim: c}
	for _, i := range voters {
		cert.votes = append(cert.votes, endorsement{i, edSigner(w.nodes[i].key).sign(cert.ballot().text(c.epoch))})
	}
	return cert
}

func TestANewcomerChecksEachCertificate(t *testing.T) {
	w := newWorld(1, 4, bftMode, Config.Quorum)
	l := NewLedger(w.log, w.nodes[0])
	v := l.View()
	decision := &claim{epoch: v.ID, height: 1, heads: []ident.Git{{1}}}
	other := w.certify(&claim{epoch: v.ID, height: 1, heads: []ident.Git{{2}}}, 0, 1, 2)
	for name, c := range map[string]*Certificate{
		"too few votes":          w.certify(decision, 0, 1),
		"a vote given twice":     w.certify(decision, 0, 1, 1),
		"votes for another":      {claim: decision, votes: other.votes},
		"vouches with no order":  w.certify(&claim{epoch: v.ID, heads: decision.heads}, 0, 1, 2, 3),
		"a mode that none asked": w.certify(&claim{epoch: v.ID, height: 1, next: &Terms{Record: v.Record}}, 0, 1, 2, 3),
	} {
		if l.Add(c) == nil || l.View() != v {
			t.Errorf("a certificate with %s was taken", name)
		}
	}
	if err := l.Add(w.certify(decision, 3, 1, 0)); err != nil || !slices.Equal(l.View().Anchors, decision.heads) {
		t.Errorf("a sound certificate gives %v and the anchors %v", err, l.View().Anchors)
	}
}

func TestConcurrentRecordsCannotDisplaceVotersThatHaveBegun(t *testing.T) {
	w := newWorld(1, 3, Config{}, Config.Quorum)
	key := w.nodes[0].key
	ours := get(Set(w.log, key, majority, nil))
	// Record ids are random, so both orders come up.
	for i := range 16 {
		rival := get(Set(w.log, key, []Config{{}, raftMode}[i%2], []ident.Git{{9, byte(i)}}))
		l := NewLedger(ours, w.nodes[0])
		epoch := l.View().ID
		if err := l.Add(w.certify(&claim{epoch: epoch, heads: []ident.Git{{1}}}, 0, 1)); err != nil {
			t.Fatal(err)
		}
		l.Follow(get(members.Load(ours.Folder(), slices.Concat(ours.Since(nil), rival.Since(nil)))))
		if v := l.View(); v.ID != epoch || !slices.Equal(v.Anchors, []ident.Git{{1}}) {
			t.Fatalf("the mode is now %+v, with the anchors %v", v.Config, v.Anchors)
		}
	}
}
