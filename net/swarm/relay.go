package swarm

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/xetfs/xetfs/net/discovery"
	"github.com/xetfs/xetfs/store/ident"
)

const reservationTime = time.Hour

// RunRelay is a bootstrap node and DHT server for anyone, and a relay with no limit
// on time or bytes between the devices in served. It calls ready once it listens, and
// returns when ctx has ended.
func RunRelay(ctx context.Context, config Config, served []ident.Device, ready func([]netip.AddrPort)) (err error) {
	config.DHT, config.Relaying = discovery.Server, false
	ep, err := listen(config)
	if err != nil {
		return fmt.Errorf("cannot listen; give --listen a free HOST:PORT: %w", err)
	}
	defer func() { err = errors.Join(err, ep.Close()) }()
	// Only served devices get in, so the limits need only leave room for all of them.
	all := len(served) + 1
	service, err := relay.New(ep.Host, relay.WithACL(guestList(served)), relay.WithResources(relay.Resources{
		ReservationTTL: reservationTime, MaxReservations: all, MaxReservationsPerIP: all, MaxReservationsPerASN: all,
		MaxCircuits: 256, BufferSize: 32 << 10,
	}))
	if err != nil {
		return err
	}
	addrs, _ := ep.addrs()
	ready(addrs)
	<-ctx.Done()
	return service.Close()
}

type guestList []ident.Device

func (g guestList) has(id peer.ID) bool {
	d, ok := discovery.DeviceOf(id)
	return ok && slices.Contains(g, d)
}

func (g guestList) AllowReserve(id peer.ID, _ ma.Multiaddr) bool { return g.has(id) }

func (g guestList) AllowConnect(from peer.ID, _ ma.Multiaddr, to peer.ID) bool {
	return g.has(from) && g.has(to)
}
