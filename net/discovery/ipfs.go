package discovery

import (
	"context"
	"slices"

	"github.com/ipfs/go-cid"
	kad "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multihash"
)

// IPFSBootstrap returns the nodes through which the public IPFS DHT is joined.
func IPFSBootstrap() []peer.AddrInfo { return kad.GetDefaultBootstrapPeerAddrInfos() }

// cidOf passes key off as a SHA-256, so that it looks like any other on that DHT.
func cidOf(key Key) cid.Cid {
	hash, _ := multihash.Encode(key[:], multihash.SHA2_256) // documented never to fail
	return cid.NewCidV1(cid.Raw, hash)
}

func (c *CAS) findInIPFS(ctx context.Context, key Key, found func(Provider)) {
	for info := range c.dht.FindProvidersAsync(ctx, cidOf(key), maxProviders) {
		d, ok := DeviceOf(info.ID)
		if !ok || info.ID == c.host.ID() {
			continue
		}
		p := Provider{Device: d}
		for _, a := range info.Addrs {
			if addr := AddrOf(a); addr.IsValid() && !slices.Contains(p.Addrs, addr) && len(p.Addrs) < maxAddrs {
				p.Addrs = append(p.Addrs, addr)
			}
		}
		found(p)
	}
}
