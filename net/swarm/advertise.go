package swarm

import (
	"context"
	"maps"
	"net/netip"
	"time"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/net/discovery"
)

const lookupTimeout = time.Minute

// Advert is what a device provides in the Kademlia CAS.
type Advert struct {
	// Keys is called at the start, and after each signal on Changed.
	Keys    func(context.Context) []discovery.Key
	Changed <-chan struct{}
	// Standing is told how many keys have a record.
	Standing func(keys int)
}

// Advertise provides keys until ctx ends, while the DHT is on. It publishes each again
// before it expires, and when this device's address has changed.
func (h *Host) Advertise(ctx context.Context, a Advert) {
	for h.wantsCAS() && ctx.Err() == nil {
		if ep, err := h.up(); err == nil {
			ep.advertise(ctx, a)
		}
		pulse.Sleep(ctx, lastRetry)
	}
}

// Find calls found for the providers of key, unless the DHT is off.
func (h *Host) Find(ctx context.Context, key discovery.Key, found func(discovery.Provider)) {
	if !h.wantsCAS() {
		return
	}
	if ep, err := h.up(); err == nil {
		ep.find(ctx, key, found)
	}
}

func (h *Host) wantsCAS() bool {
	o := &h.config.Options
	return o.DHT == discovery.Server || o.DHT == discovery.IPFS || o.DHT == discovery.Client && len(o.Relays)+len(o.Bootstrap) > 0
}

func (ep *endpoint) find(ctx context.Context, key discovery.Key, found func(discovery.Provider)) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	if ep.cas != nil {
		ep.cas.Find(ctx, key, found)
	}
}

func (ep *endpoint) advertise(ctx context.Context, a Advert) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(ep.ctx, cancel)()
	published := make(map[discovery.Key]time.Time)
	keys := a.Keys(ctx)
	addrs, moved := ep.addrs()
	for retry := firstRetry; ctx.Err() == nil && ep.cas != nil; {
		maps.DeleteFunc(published, func(_ discovery.Key, at time.Time) bool { return time.Since(at) >= ep.config.Republish })
		pause := ep.config.Republish / 4
		if ep.publish(ctx, keys, addrs, moved, published) {
			retry = firstRetry
		} else {
			pause, retry = retry, min(2*retry, time.Minute)
		}
		a.Standing(len(published))
		select {
		case <-ctx.Done():
		case <-a.Changed:
			keys = a.Keys(ctx)
		case <-moved:
			addrs, moved = ep.addrs()
			retry = firstRetry
			clear(published)
		case <-time.After(pause):
		}
	}
}

// publish provides the keys that are not published, up to the first failure or a move.
func (ep *endpoint) publish(ctx context.Context, keys []discovery.Key, addrs []netip.AddrPort, moved <-chan struct{}, published map[discovery.Key]time.Time) bool {
	for _, key := range keys {
		if _, done := published[key]; done {
			continue
		}
		select {
		case <-moved:
			return false
		default:
		}
		// A server keeps its own record, which is not enough while it has others to reach.
		alone := len(ep.contacts) > 0 && ep.cas.Servers() == 0
		call, cancel := context.WithTimeout(ctx, lookupTimeout)
		err := ep.cas.Provide(call, key, addrs, 3*ep.config.Republish)
		if cancel(); err != nil || alone {
			return false
		}
		published[key] = time.Now()
	}
	return true
}
