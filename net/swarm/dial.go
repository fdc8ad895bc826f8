package swarm

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	p2pswarm "github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/xetfs/xetfs/net/discovery"
	"github.com/xetfs/xetfs/store/ident"
)

const (
	dialTimeout = 8 * time.Second
	// headStart is what one way to a peer is given over the next best.
	headStart = 500 * time.Millisecond
)

// multiaddrs returns a's TCP address, then its QUIC address.
func multiaddrs(a netip.AddrPort) []ma.Multiaddr {
	ip, family := a.Addr().Unmap().WithZone(""), "ip6"
	if ip.Is4() {
		family = "ip4"
	}
	return []ma.Multiaddr{
		ma.StringCast(fmt.Sprintf("/%s/%s/tcp/%d", family, ip, a.Port())),
		ma.StringCast(fmt.Sprintf("/%s/%s/udp/%d/quic-v1", family, ip, a.Port())),
	}
}

func has(a ma.Multiaddr, code int) bool {
	return slices.ContainsFunc(a, func(c ma.Component) bool { return c.Code() == code })
}

func isRelayed(conn network.Conn) bool { return has(conn.RemoteMultiaddr(), ma.P_CIRCUIT) }

// rank tries TCP first, which is more than twice as fast, and a relay last. A relay
// itself is tried on QUIC first, so that it sees the port that a hole is punched for.
func (ep *endpoint) rank(addrs []ma.Multiaddr) []network.AddrDelay {
	ranked := make([]network.AddrDelay, len(addrs))
	toRelay := slices.ContainsFunc(ep.contacts, func(c *contact) bool { return c.relay && c.listensAt(addrs) })
	for i, a := range addrs {
		if ranked[i].Addr = a; has(a, ma.P_CIRCUIT) {
			ranked[i].Delay = 2 * headStart
		} else if has(a, ma.P_TCP) == toRelay {
			ranked[i].Delay = headStart
		}
	}
	return ranked
}

// dial returns a connection to d, at one of addrs or through a relay.
func (ep *endpoint) dial(ctx context.Context, d ident.Device, addrs []netip.AddrPort) (network.Conn, error) {
	ways := ep.circuits()
	for _, a := range addrs {
		ways = append(ways, multiaddrs(a)...)
	}
	return ep.dialPeer(ctx, discovery.PeerID(d), ways)
}

// dialPeer clears libp2p's back-off, which grows to minutes: callers pace themselves.
func (ep *endpoint) dialPeer(ctx context.Context, id peer.ID, ways []ma.Multiaddr) (network.Conn, error) {
	ep.Peerstore().AddAddrs(id, ways, peerstore.TempAddrTTL)
	if s, ok := ep.Network().(*p2pswarm.Swarm); ok {
		s.Backoff().Clear(id)
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	return ep.Network().DialPeer(ctx, id)
}

// gate keeps a host that listens on loopback from dialling anything else.
type gate struct{ loopbackOnly bool }

func (g gate) InterceptAddrDial(_ peer.ID, a ma.Multiaddr) bool {
	// The dial of a circuit's relay passes the gate in its turn.
	ip := discovery.AddrOf(a).Addr()
	return has(a, ma.P_CIRCUIT) && a[0].Code() == ma.P_P2P || ip.IsValid() && (!g.loopbackOnly || ip.IsLoopback())
}
func (gate) InterceptPeerDial(peer.ID) bool                                           { return true }
func (gate) InterceptAccept(network.ConnMultiaddrs) bool                              { return true }
func (gate) InterceptSecured(network.Direction, peer.ID, network.ConnMultiaddrs) bool { return true }
func (gate) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason)          { return true, 0 }

// noNames keeps an address that a peer gives from causing a query to the DNS.
type noNames struct{}

var errName = errors.New("names from peers are not resolved")

func (noNames) ResolveDNSAddr(context.Context, peer.ID, ma.Multiaddr, int, int) ([]ma.Multiaddr, error) {
	return nil, errName
}

func (noNames) ResolveDNSComponent(context.Context, ma.Multiaddr, int) ([]ma.Multiaddr, error) {
	return nil, errName
}
