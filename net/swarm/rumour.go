package swarm

import (
	"context"
	"crypto/sha256"
	"sync"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store/ident"
)

// rumour is the State of a member that came by way of another.
type rumour struct {
	via   ident.Device
	state *utxet.State
}

// Rumour waits for the State of a member that is not connected, and returns it with
// a peer that is nearer to that member. Of each member only the latest is kept.
func (f *Folder) Rumour(ctx context.Context) (*Peer, *utxet.State, error) {
	for {
		if p, state := f.nextRumour(); p != nil {
			return p, state, nil
		}
		select {
		case <-ctx.Done():
			return nil, nil, ctx.Err()
		case <-f.rumoured:
		}
	}
}

func (f *Folder) nextRumour() (*Peer, *utxet.State) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for origin, r := range f.rumours {
		if p := f.peerOf(r.via); p != nil {
			delete(f.rumours, origin)
			return p, r.state
		}
	}
	return nil, nil
}

// hearOf takes in an encoded State that came from origin by way of another member,
// and reports whether it is one. It keeps the bytes.
func (f *Folder) hearOf(origin, via ident.Device, encoded []byte) bool {
	m, _ := utxet.Decode(encoded) // a malformed one is nil
	state, ok := m.(*utxet.State)
	if !ok || origin == f.host.device {
		return ok
	}
	f.news.note(state.Heads, state.Tips)
	f.lastWriter.Store(&origin)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.peerOf(origin) == nil {
		f.rumours[origin] = rumour{via, state}
		pulse.Signal(f.rumoured)
	}
	return true
}

// spreadNews sends the State to the members that are not connected, if it has a
// version or a record that began here. What began elsewhere is on its way already.
func (f *Folder) spreadNews() {
	var was Roster
	var tips []ident.Record // of the log in was
	for await(f.ctx, f.announced) {
		f.mu.Lock()
		roster := f.roster
		f.mu.Unlock()
		state := f.Replica.State(f.ctx, false)
		version, records := f.news.note(state.Heads, nil), roster.Hash != was.Hash && f.news.note(nil, state.Tips) && tips != nil
		if connected, lacking := f.attendance(); lacking && connected > 0 && (version || records) {
			if records {
				f.urge(urgencyOf(was, roster), utxet.SubjectRecords, utxet.Append(nil, &utxet.Records{Records: fit(f.Replica.Records(tips))}))
			}
			f.spreadState(utxet.Append(nil, &state))
		}
		if roster.Hash != was.Hash {
			was, tips = roster, state.Tips
		}
	}
}

func (f *Folder) spreadState(encoded []byte) {
	f.urge(Version, utxet.SubjectVersion, encoded)
	select {
	case <-f.toGossip: // it is out of date
	default:
	}
	f.toGossip <- encoded
}

// news tells the heads and records that began on this device from those that it heard of.
type news struct {
	mu    sync.Mutex
	known recent[[sha256.Size]byte, struct{}]
}

// note reports whether any of some commits or records, or of tips, is one that it has not met.
func (n *news) note(raws [][]byte, tips []ident.Record) (fresh bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	ids := make([][sha256.Size]byte, 0, len(raws)+len(tips))
	for _, raw := range raws {
		ids = append(ids, sha256.Sum256(raw))
	}
	for _, tip := range tips {
		ids = append(ids, tip)
	}
	for _, id := range ids {
		_, met := n.known.get(id)
		n.known.put(id, struct{}{}, 4*utxet.MaxIDs)
		fresh = fresh || !met
	}
	return fresh
}
