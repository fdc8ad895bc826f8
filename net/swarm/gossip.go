package swarm

import (
	"context"
	"sync"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/net/discovery"
)

// gossipProtocol is GossipSub 1.2 under a name that other networks do not speak.
const gossipProtocol protocol.ID = "/xetfs/gossip/1"

// gossip is an endpoint's GossipSub, which starts when a folder first needs it.
type gossip struct {
	start  sync.Once
	router *pubsub.PubSub
	err    error

	mu      sync.Mutex
	folders map[string]*Folder // by topic
}

func (ep *endpoint) router() (*pubsub.PubSub, error) {
	g := &ep.gossip
	g.start.Do(func() {
		params, fanout := pubsub.DefaultGossipSubParams(), ep.config.Fanout
		params.D, params.Dlo, params.Dhi, params.Dlazy, params.Dscore, params.Dout = fanout, max(fanout-1, 1), 2*fanout, fanout, 0, 0
		params.HeartbeatInterval = ep.config.GossipInterval
		// Anyone who connects may send a PRUNE, and the router would dial the peers that it names.
		params.PrunePeers, params.Connectors = 0, 0
		features := func(f pubsub.GossipSubFeature, _ protocol.ID) bool {
			return pubsub.GossipSubDefaultFeatures(f, pubsub.GossipSubID_v12)
		}
		g.router, g.err = pubsub.NewGossipSub(ep.ctx, ep.Host, pubsub.WithGossipSubParams(params),
			pubsub.WithGossipSubProtocols([]protocol.ID{gossipProtocol}, features), pubsub.WithPeerFilter(g.admits),
			pubsub.WithSubscriptionFilter(&subscriptions{network: ep.Network(), topics: make(map[peer.ID]map[string]bool)}))
	})
	return g.router, g.err
}

// admits keeps a topic's mesh to the folder's members.
func (g *gossip) admits(id peer.ID, topic string) bool {
	g.mu.Lock()
	f := g.folders[topic]
	g.mu.Unlock()
	return f != nil && f.hasPeerID(id)
}

func (g *gossip) set(topic string, f *Folder) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.folders == nil {
		g.folders = make(map[string]*Folder)
	}
	if g.folders[topic] = f; f == nil {
		delete(g.folders, topic)
	}
}

func (f *Folder) hasPeerID(id peer.ID) bool {
	d, ok := discovery.DeviceOf(id)
	member, _, _ := f.standing(d)
	return ok && member
}

// gossip takes part in the folder's topic until ctx ends.
func (f *Folder) gossip(ctx context.Context, p presence) {
	for {
		err := f.converse(ctx, p)
		if !pulse.Sleep(ctx, time.Second) {
			return
		}
		p.ep.config.Log.Debug("cannot join the gossip", "error", err)
	}
}

func (f *Folder) converse(ctx context.Context, p presence) error {
	router, err := p.ep.router()
	if err != nil {
		return err
	}
	name := p.secret.Topic()
	// What is not valid is not passed on either.
	if err := router.RegisterTopicValidator(name, func(_ context.Context, via peer.ID, m *pubsub.Message) bool {
		return f.overhear(p.secret, via, m)
	}); err != nil {
		return err
	}
	defer func() { _ = router.UnregisterTopicValidator(name) }()
	p.ep.gossip.set(name, f)
	defer p.ep.gossip.set(name, nil)
	topic, err := router.Join(name)
	if err != nil {
		return err
	}
	defer func() { _ = topic.Close() }()
	leave, err := topic.Relay()
	if err != nil {
		return err
	}
	defer leave()
	for {
		select {
		case <-ctx.Done():
			return nil
		case state := <-f.toGossip:
			if topic.Publish(ctx, p.secret.Seal(discovery.Gossip, state)) == nil {
				f.counts.gossip.sent.Add(1)
			}
		}
	}
}

// overhear takes in a message whose origin GossipSub has proved, and reports whether it is sound.
func (f *Folder) overhear(secret discovery.Secret, via peer.ID, m *pubsub.Message) bool {
	origin, _ := discovery.DeviceOf(m.GetFrom())
	neighbour, _ := discovery.DeviceOf(via)
	plain, err := secret.Open(discovery.Gossip, m.Data)
	if err != nil || !f.hasPeerID(m.GetFrom()) || !f.hasPeerID(via) {
		return false
	}
	if origin != f.host.device {
		f.counts.gossip.heard.Add(1)
	}
	return f.hearOf(origin, neighbour, plain)
}
