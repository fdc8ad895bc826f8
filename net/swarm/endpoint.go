package swarm

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	p2pswarm "github.com/libp2p/go-libp2p/p2p/net/swarm"
	p2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store/ident"
)

const (
	dialTimeout = 8 * time.Second
	// quicDelay lets TCP, which is more than twice as fast, connect first.
	quicDelay = 500 * time.Millisecond
)

// listen starts a libp2p host that contacts nobody by itself.
func listen(config Config) (*endpoint, error) {
	key, err := crypto.UnmarshalEd25519PrivateKey(config.Key)
	if err != nil {
		return nil, err
	}
	resources, err := resourceManager()
	if err != nil {
		return nil, err
	}
	h, err := libp2p.New(
		libp2p.Identity(key), libp2p.NoListenAddrs, libp2p.UserAgent("xetfs"),
		// With the port shared, a second daemon could bind it and take half of the connections.
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()), libp2p.Transport(quic.NewTransport),
		libp2p.Security(p2ptls.ID, p2ptls.New),
		libp2p.DisableRelay(), libp2p.DisableMetrics(), libp2p.Ping(false),
		libp2p.ResourceManager(resources), libp2p.ConnectionManager(&connmgr.NullConnMgr{}),
		libp2p.ConnectionGater(gate{loopbackOnly: config.Listen.Addr().IsLoopback()}),
		libp2p.UDPBlackHoleSuccessCounter(nil), libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.SwarmOpts(p2pswarm.WithDialRanker(tcpFirst)),
	)
	if err != nil {
		return nil, err
	}
	ep := &endpoint{Host: h}
	if err := ep.bind(config); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return ep, nil
}

// resourceManager has libp2p's limits, with room for many folders per peer and
// many devices behind one address.
func resourceManager() (network.ResourceManager, error) {
	limits := rcmgr.DefaultLimits
	libp2p.SetDefaultServiceLimits(&limits)
	roomy := rcmgr.ResourceLimits{Streams: 2048, StreamsInbound: 1024, StreamsOutbound: 1024, Memory: 512 << 20}
	config := rcmgr.PartialLimitConfig{PeerDefault: roomy, ProtocolPeerDefault: roomy}.Build(limits.Scale(8<<30, 4096))
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(config), rcmgr.WithMetricsDisabled(), rcmgr.WithLimitPerSubnet(
		[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: 64}}, []rcmgr.ConnLimitPerSubnet{{PrefixLength: 56, ConnCount: 64}}))
}

func (ep *endpoint) bind(config Config) (err error) {
	ips := []netip.Addr{config.Listen.Addr()}
	if !ips[0].IsValid() {
		ips = []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}
	}
	ports := []uint16{config.Listen.Port()}
	if ports[0] == 0 {
		ports = []uint16{config.LastPort, 0}
	}
	for _, port := range ports {
		if err = ep.Network().Listen(multiaddrs(netip.AddrPortFrom(ips[0], port))[0]); err == nil {
			break
		}
	}
	if err != nil {
		return err
	}
	text, _ := ep.Network().ListenAddresses()[0].ValueForProtocol(ma.P_TCP)
	port, err := strconv.ParseUint(text, 10, 16)
	ep.port = uint16(port)
	for i, ip := range ips {
		for _, addr := range multiaddrs(netip.AddrPortFrom(ip, ep.port))[max(0, 1-i):] {
			if err := ep.Network().Listen(addr); err != nil {
				config.Log.Info("not listening everywhere", "address", addr, "error", err)
			}
		}
	}
	return err
}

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

func tcpFirst(addrs []ma.Multiaddr) []network.AddrDelay {
	ranked := make([]network.AddrDelay, len(addrs))
	for i, a := range addrs {
		if ranked[i].Addr = a; !slices.ContainsFunc(a, func(c ma.Component) bool { return c.Code() == ma.P_TCP }) {
			ranked[i].Delay = quicDelay
		}
	}
	return ranked
}

// localAddrs returns where a host that listens on ip can be reached.
func localAddrs(ip netip.Addr, port uint16) (addrs []netip.AddrPort) {
	if ip.IsValid() && !ip.IsUnspecified() {
		return []netip.AddrPort{netip.AddrPortFrom(ip, port)}
	}
	all, _ := net.InterfaceAddrs()
	for _, a := range all {
		prefix, err := netip.ParsePrefix(a.String())
		if own := prefix.Addr(); err == nil && own.IsGlobalUnicast() && (!ip.IsValid() || ip.Is4() == own.Is4()) && len(addrs) < utxet.MaxAddrs/2-1 {
			addrs = append(addrs, netip.AddrPortFrom(own, port))
		}
	}
	loopback := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	if ip.Is6() {
		loopback = netip.IPv6Loopback()
	}
	return append(addrs, netip.AddrPortFrom(loopback, port))
}

func peerID(d ident.Device) peer.ID {
	key, _ := crypto.UnmarshalEd25519PublicKey(d[:]) // any 32 bytes will do
	id, _ := peer.IDFromPublicKey(key)
	return id
}

// deviceOf returns the device at the other end of conn, which TLS has proved.
func deviceOf(conn network.Conn) (d ident.Device, ok bool) {
	key := conn.RemotePublicKey()
	raw, err := key.Raw()
	if err != nil || key.Type() != crypto.Ed25519 {
		return d, false
	}
	return ident.Device(raw), true
}

func remoteIP(conn network.Conn) netip.Addr {
	ip, _ := manet.ToIP(conn.RemoteMultiaddr())
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

// dial returns a connection to d. The caller paces its attempts, so libp2p's
// back-off, which grows to minutes, is cleared.
func (ep *endpoint) dial(ctx context.Context, d ident.Device, addrs []netip.AddrPort) (network.Conn, error) {
	id := peerID(d)
	for _, a := range addrs {
		ep.Peerstore().AddAddrs(id, multiaddrs(a), peerstore.TempAddrTTL)
	}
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
	ip, err := manet.ToIP(a)
	return err == nil && (!g.loopbackOnly || ip.IsLoopback())
}
func (gate) InterceptPeerDial(peer.ID) bool                                           { return true }
func (gate) InterceptAccept(network.ConnMultiaddrs) bool                              { return true }
func (gate) InterceptSecured(network.Direction, peer.ID, network.ConnMultiaddrs) bool { return true }
func (gate) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason)          { return true, 0 }
