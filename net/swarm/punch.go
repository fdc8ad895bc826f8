package swarm

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/xetfs/xetfs/net/discovery"
	"github.com/xetfs/xetfs/store/ident"
)

const maxObserved = 4

// startPunching starts libp2p's hole punching by hand. As an option of the host it
// would miss the connections of the first seconds, and could not be asked to try again.
func (ep *endpoint) startPunching() error {
	host, ok := ep.Host.(interface{ IDService() identify.IDService })
	if !ok {
		return errors.New("the libp2p host has no identify service")
	}
	met, err := ep.EventBus().Subscribe(new(event.EvtPeerIdentificationCompleted))
	if err != nil {
		return err
	}
	context.AfterFunc(ep.ctx, func() { _ = met.Close() })
	ep.running.Go(func() {
		for e := range met.Out() {
			ep.observe(e.(event.EvtPeerIdentificationCompleted))
		}
	})
	ep.puncher, err = holepunch.NewService(ep.Host, host.IDService(), ep.punchAddrs, holepunch.WithTracer(punchCounter{ep}))
	return err
}

// observe notes the address that a relay sees. Only QUIC dials from the port that it listens on.
func (ep *endpoint) observe(e event.EvtPeerIdentificationCompleted) {
	if !has(e.ObservedAddr, ma.P_QUIC_V1) || !slices.ContainsFunc(ep.contacts, func(c *contact) bool { return c.id == e.Peer }) {
		return
	}
	ep.mu.Lock()
	defer ep.mu.Unlock()
	ep.observed = slices.Insert(slices.DeleteFunc(ep.observed, e.ObservedAddr.Equal), 0, e.ObservedAddr)
	ep.observed = ep.observed[:min(len(ep.observed), maxObserved)]
}

func (ep *endpoint) punchAddrs() []ma.Multiaddr {
	ep.mu.Lock()
	defer ep.mu.Unlock()
	ways := slices.Clone(ep.observed)
	for _, a := range ep.local {
		ways = append(ways, multiaddrs(a)[1])
	}
	return ways
}

type punchCounter struct{ ep *endpoint }

func (c punchCounter) Trace(e *holepunch.Event) {
	if end, ok := e.Evt.(*holepunch.EndHolePunchEvt); ok && end.Success {
		c.ep.punched.Add(1)
	}
}

// shorten tries for a direct connection to a device that is reached through a relay.
func (ep *endpoint) shorten(ctx context.Context, d ident.Device, addrs []netip.AddrPort) error {
	id := discovery.PeerID(d)
	called := func(conn network.Conn) bool { return conn.Stat().Direction == network.DirInbound }
	if ep.puncher != nil && slices.ContainsFunc(ep.Network().ConnsToPeer(id), called) {
		// The side that was called leads. It takes no context, and ends with the endpoint.
		go func() { _ = ep.puncher.DirectConnect(id) }()
	}
	_, err := ep.dial(network.WithForceDirectDial(ctx, "relayed"), d, addrs)
	return err
}
