package swarm

import (
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/net/discovery"
	"github.com/xetfs/xetfs/net/utxet"
)

const lookInterval = 2 * time.Second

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

// mappings returns the gateway's addresses that lead to this device.
func (ep *endpoint) mappings() (addrs []netip.AddrPort) {
	if ep.mapper == nil {
		return nil
	}
	ep.mu.Lock()
	addrs = slices.Clone(ep.leased)
	ep.mu.Unlock()
	for _, own := range ep.Network().ListenAddresses() {
		if mapped := ep.mapper.GetMapping(own); len(mapped) > 0 {
			if a := discovery.AddrOf(mapped); a.IsValid() && !a.Addr().IsUnspecified() {
				addrs = append(addrs, a)
			}
		}
	}
	slices.SortFunc(addrs, netip.AddrPort.Compare)
	return slices.Compact(addrs)
}

// addrs returns where this device listens, then its mapped addresses, and a channel
// that is closed when they are due to be published again.
func (ep *endpoint) addrs() ([]netip.AddrPort, <-chan struct{}) {
	ep.mu.Lock()
	defer ep.mu.Unlock()
	return slices.Concat(ep.local, ep.mapped), ep.moved
}

func (ep *endpoint) republish() {
	ep.mu.Lock()
	defer ep.mu.Unlock()
	close(ep.moved)
	ep.moved = make(chan struct{})
}

// look brings the addresses up to date.
func (ep *endpoint) look() {
	local, mapped := localAddrs(ep.config.Listen.Addr(), ep.port), ep.mappings()
	ep.mu.Lock()
	old, same := ep.local, slices.Equal(ep.local, local) && slices.Equal(ep.mapped, mapped)
	ep.local, ep.mapped = local, mapped
	ep.mu.Unlock()
	if same {
		return
	}
	// A connection from an address that is gone would take long to time out. QUIC's
	// have no address of their own.
	lost := slices.DeleteFunc(slices.Clone(old), func(a netip.AddrPort) bool { return slices.Contains(local, a) })
	for _, conn := range ep.Network().Conns() {
		from, to := discovery.AddrOf(conn.LocalMultiaddr()).Addr(), discovery.AddrOf(conn.RemoteMultiaddr()).Addr()
		if slices.ContainsFunc(lost, func(a netip.AddrPort) bool {
			return a.Addr() == from || from.IsUnspecified() && a.Addr().Is4() == to.Is4()
		}) {
			_ = conn.Close()
		}
	}
	ep.republish()
}

func (ep *endpoint) watchAddrs() {
	for pulse.Sleep(ep.ctx, lookInterval) {
		ep.look()
	}
}

// mappingTime is how long a gateway may take to be found and to answer.
const mappingTime = 20 * time.Second

func (ep *endpoint) awaitMapping() {
	for ep.mapper != nil && len(ep.mappings()) == 0 && time.Since(ep.since) < mappingTime && ep.ctx.Err() == nil {
		pulse.Sleep(ep.ctx, firstRetry)
	}
	ep.look()
}
