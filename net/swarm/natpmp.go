package swarm

import (
	"net"
	"net/netip"
	"slices"
	"time"

	natpmp "github.com/jackpal/go-nat-pmp"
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
		leased := lease(ep.port)
		ep.mu.Lock()
		ep.leased = leased
		ep.mu.Unlock()
		if ep.look(); !pulse.Sleep(ep.ctx, time.Second) || !pulse.Rest(ep.ctx, delay, moved) {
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
func lease(port uint16) (addrs []netip.AddrPort) {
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
	for _, protocol := range []string{"tcp", "udp"} {
		if m, err := client.AddPortMappingWithDuration(protocol, int(port), int(port), leaseTime); err == nil {
			addrs = append(addrs, netip.AddrPortFrom(netip.AddrFrom4(outside.ExternalIPAddress), m.MappedExternalPort))
		}
	}
	return addrs
}
