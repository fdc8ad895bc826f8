package swarm

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/xetfs/xetfs/net/discovery"
	"github.com/xetfs/xetfs/store/ident"
)

// Options turn the swarm's mechanisms on, and tune them. docs/settings.md has the defaults.
type Options struct {
	// MaxPeers is how many members of a folder it takes for no more to be dialled,
	// but for those that may hold something that is wanted. Callers are never refused.
	MaxPeers int

	// Relays are bootstrap nodes of the DHT too, unless that is IPFS's.
	Relays, Bootstrap     []Node
	DHT                   discovery.Role
	Republish             time.Duration
	Relaying, Punching    bool
	MapPort, MapChunkPort bool
	LANGroup, ChunkGroup  netip.AddrPort // the zero value is off

	Gossip         bool
	Fanout         int
	GossipInterval time.Duration
	FloodTTL       uint8
	FloodThreshold Urgency

	Filters, Pex, Referrals, PassOn bool
	CatalogChunks                   int
	// Upload and Download are bytes a second, over all folders. Zero is no limit.
	Upload, Download int64
}

// Node is a relay or a DHT server, with where it listens.
type Node struct {
	id   peer.ID
	host string
	port uint16
}

// UnmarshalText reads ID@HOST:PORT, or a multiaddress that ends in a peer id.
func (n *Node) UnmarshalText(raw []byte) error {
	var ok bool
	text := strings.Trim(string(raw), " \t\r\n'\"")
	if info, err := peer.AddrInfoFromString(text); err == nil && len(info.Addrs) == 1 {
		*n, ok = nodeAt(info.ID, info.Addrs[0])
	} else {
		var d ident.Device
		id, where, _ := strings.Cut(text, "@")
		host, digits, _ := net.SplitHostPort(where)
		port, err := strconv.ParseUint(digits, 10, 16)
		ok = err == nil && port > 0 && host != "" && d.UnmarshalText([]byte(id)) == nil
		*n = Node{discovery.PeerID(d), host, uint16(port)}
	}
	if !ok {
		return fmt.Errorf("%q is not ID@HOST:PORT; xetfs relay prints that line when it starts", raw)
	}
	return nil
}

func nodeAt(id peer.ID, a ma.Multiaddr) (Node, bool) {
	switch {
	case len(a) == 1 && a[0].Code() == ma.P_DNSADDR:
		return Node{id: id, host: a[0].Value()}, true
	case len(a) < 2 || a[1].Code() != ma.P_TCP && a[1].Code() != ma.P_UDP:
		return Node{}, false
	}
	port, _ := strconv.ParseUint(a[1].Value(), 10, 16) // the multiaddress has checked it
	return Node{id, a[0].Value(), uint16(port)}, port > 0
}

// String returns where the node is.
func (n Node) String() string {
	if n.port == 0 {
		return n.host
	}
	return net.JoinHostPort(n.host, strconv.Itoa(int(n.port)))
}
