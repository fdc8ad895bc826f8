package swarm

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"

	natpmp "github.com/jackpal/go-nat-pmp"
	"github.com/libp2p/go-libp2p/p2p/net/nat"
	"github.com/libp2p/go-netroute"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/xetfs/xetfs/internal/pulse"
)

const (
	leaseTime  = time.Minute
	pmpTimeout = time.Second
)

// keepLease has the gateway forward the port by NAT-PMP. libp2p does that for UPnP
// only: its NAT-PMP asks for the route to 0.0.0.0, and so never finds a gateway on Linux.
func (ep *endpoint) keepLease() {
	for delay := time.Second; ; delay = min(2*delay, leaseTime/3) {
		_, moved := ep.addrs()
		leased := lease(ep.port, "tcp", "udp")
		ep.mu.Lock()
		ep.leased = leased
		ep.mu.Unlock()
		if ep.look(); !pulse.Sleep(ep.ctx, time.Second) || !pulse.Rest(ep.ctx, delay, moved) {
			return
		}
	}
}

// keepChunkPortMapped has the gateway forward the port of the chunk notices, by
// NAT-PMP or else by UPnP.
func (ep *endpoint) keepChunkPortMapped() {
	port := ep.config.ChunkGroup.Port()
	var upnp *nat.NAT
	for delay := time.Second; ; delay = min(2*delay, leaseTime/3) {
		mapped := lease(port, "udp")
		if len(mapped) == 0 && upnp == nil {
			ctx, cancel := context.WithTimeout(ep.ctx, mappingTime)
			if upnp, _ = nat.DiscoverNAT(ctx); upnp != nil {
				defer func() { _ = upnp.Close() }()
				_ = upnp.AddMapping(ctx, "udp", int(port)) // it is tried again with each renewal
			}
			cancel()
		}
		if upnp != nil {
			if a, ok := upnp.GetMapping("udp", int(port)); ok {
				mapped = append(mapped, a)
			}
		}
		if ep.chunkPort.Store(&mapped); !pulse.Sleep(ep.ctx, delay) {
			return
		}
	}
}

// withLeased adds the leased addresses to those that libp2p tells others of.
func (ep *endpoint) withLeased(addrs []ma.Multiaddr) []ma.Multiaddr {
	ep.mu.Lock()
	defer ep.mu.Unlock()
	for _, a := range ep.leased {
		addrs = slices.Concat(addrs, multiaddrs(a))
	}
	return ma.Unique(addrs)
}

// lease returns the outside addresses that the default gateway gives for port.
func lease(port uint16, protocols ...string) (addrs []netip.AddrPort) {
	routes, err := netroute.New()
	if err != nil {
		return nil
	}
	// Any far address shows the default route. Nothing is sent to it.
	_, gateway, _, err := routes.Route(net.IPv4(192, 0, 2, 1))
	if err != nil || gateway == nil {
		return nil
	}
	client := natpmp.NewClientWithTimeout(gateway, pmpTimeout)
	outside, err := client.GetExternalAddress()
	if err != nil {
		return nil
	}
	for _, protocol := range protocols {
		if m, err := client.AddPortMappingWithDuration(protocol, int(port), int(port), leaseTime); err == nil {
			addrs = append(addrs, netip.AddrPortFrom(netip.AddrFrom4(outside.ExternalIPAddress), m.MappedExternalPort))
		}
	}
	return addrs
}
