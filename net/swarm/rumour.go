package swarm

import (
	"context"
	"slices"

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
		if i := slices.IndexFunc(f.peers, func(p *Peer) bool { return p.Device == r.via }); i >= 0 {
			delete(f.rumours, origin)
			return f.peers[i], r.state
		}
	}
	return nil, nil
}
