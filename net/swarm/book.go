package swarm

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store/ident"
)

// AddressBook says where devices were last known to listen.
type AddressBook map[ident.Device][]netip.AddrPort

// Book returns a copy of the address book.
func (f *Folder) Book() AddressBook {
	f.mu.Lock()
	defer f.mu.Unlock()
	return maps.Clone(f.book)
}

// Locate puts addrs first among those of d.
func (f *Folder) Locate(d ident.Device, addrs []netip.AddrPort) { f.locate(d, addrs, true) }

// locate reports whether any of addrs was new.
func (f *Folder) locate(d ident.Device, addrs []netip.AddrPort, firstHand bool) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	old := f.book[d]
	order := slices.Concat(addrs, old)
	if !firstHand {
		// Hearsay gets room, but pushes out only the older half of what is known.
		keep := min(len(old), utxet.MaxAddrs/2)
		order = slices.Concat(old[:keep], addrs, old[keep:])
	}
	var next []netip.AddrPort
	for _, a := range order {
		if a.Port() != 0 && !a.Addr().IsUnspecified() && !a.Addr().IsMulticast() && !slices.Contains(next, a) && len(next) < utxet.MaxAddrs {
			next = append(next, a)
		}
	}
	f.book[d] = next
	if !slices.ContainsFunc(next, func(a netip.AddrPort) bool { return !slices.Contains(old, a) }) {
		return false
	}
	if firstHand {
		f.bookRev++
		for s := range f.sessions {
			pulse.Signal(s.news)
		}
	}
	f.hurry(d)
	f.Located()
	return true
}

// addresses returns the address book as a message, unless it is still as of rev.
func (f *Folder) addresses(rev *int) *utxet.Addresses {
	f.mu.Lock()
	changed := *rev != f.bookRev
	*rev = f.bookRev
	m := new(utxet.Addresses)
	for d, addrs := range f.book {
		if changed && f.isMember(d) && d != f.host.device && len(m.Devices) < utxet.MaxIDs-1 {
			m.Devices = append(m.Devices, utxet.Whereabouts{Device: d, Addrs: addrs})
		}
	}
	f.mu.Unlock()
	if !changed {
		return nil
	}
	var own []netip.AddrPort
	if ep := f.host.running(); ep != nil {
		own, _ = ep.addrs()
	}
	m.Devices = append(m.Devices, utxet.Whereabouts{Device: f.host.device, Addrs: own})
	return m
}

func (f *Folder) addrsOf(d ident.Device) []netip.AddrPort {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.book[d]
}
