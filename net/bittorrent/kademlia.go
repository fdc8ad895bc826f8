package bittorrent

import (
	"context"
	"time"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/net/discovery"
	"github.com/xetfs/xetfs/net/swarm"
)

const casRefresh, casLeast = 20 * time.Minute, time.Second

// kademlia is one subject's dealings with the Kademlia CAS, whose keys are whole ids
// and hashes. The Host keeps the records fresh.
type kademlia struct {
	host    *swarm.Host
	subject subject
	changed chan struct{}
}

func (k *kademlia) String() string { return "the Kademlia CAS" }

func (k *kademlia) leave(context.Context, query) {}

func (k *kademlia) advertise(ctx context.Context) {
	k.host.Advertise(ctx, swarm.Advert{Changed: k.changed, Standing: func(int) {}, Keys: func(context.Context) []discovery.Key {
		keys := []discovery.Key{k.subject.query().key}
		for _, h := range k.subject.offered() {
			keys = append(keys, discovery.Key(h))
		}
		return keys
	}})
}

func (k *kademlia) ask(ctx context.Context, q query) (answer, error) {
	a := answer{refresh: casRefresh, least: casLeast}
	if q.chunk && q.holds {
		pulse.Signal(k.changed)
		return a, nil
	}
	k.host.Find(ctx, q.key, func(p discovery.Provider) {
		a.peers = append(a.peers[:min(len(a.peers), maxPEXPeers)], p.Addrs...)
	})
	return a, nil
}
