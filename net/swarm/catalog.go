package swarm

import (
	"slices"
	"time"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/net/discovery"
	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
)

// catalog is what members have said of their chunks lately.
type catalog struct {
	limit  int
	chunks recent[discovery.Prefix, claims]
}

// claims are the latest words about one chunk, the newest first.
type claims [4]claim

type claim struct {
	by       discovery.Initials
	has, set bool
}

func (c *catalog) note(by discovery.Initials, chunk discovery.Prefix, has bool) {
	if c.limit == 0 {
		return
	}
	list, _ := c.chunks.get(chunk)
	i := slices.IndexFunc(list[:], func(o claim) bool { return o.by == by })
	if i < 0 {
		i = len(list) - 1
	}
	copy(list[1:], list[:i])
	list[0] = claim{by, has, true}
	c.chunks.put(chunk, list, c.limit)
}

func (c *catalog) claims(h digest.Hash) claims {
	list, _ := c.chunks.get(discovery.PrefixOf(h))
	return list
}

// holders returns the devices that have any of chunks, those with the most first.
func (c *catalog) holders(chunks []digest.Hash) (devices []discovery.Initials) {
	held := make(map[discovery.Initials]int)
	for _, h := range chunks {
		for _, o := range c.claims(h) {
			if !o.has {
				continue
			}
			if held[o.by]++; held[o.by] == 1 {
				devices = append(devices, o.by)
			}
		}
	}
	slices.SortStableFunc(devices, func(a, b discovery.Initials) int { return held[b] - held[a] })
	return devices
}

// belief is what the catalog and a peer's filter say of its having a chunk. Both
// may be out of date, so they only put the peers in order.
type belief int

const (
	unknown belief = iota
	likely
	doubtful
)

func (p *Peer) beliefIn(h digest.Hash, list *claims) belief {
	if i := slices.IndexFunc(list[:], func(o claim) bool { return o.set && o.by == initialsOf(p.Device) }); i >= 0 && list[i].has {
		return likely
	} else if i >= 0 {
		return doubtful
	}
	switch {
	case p.filter != nil && !p.filter.Lacks(h):
		return likely
	case p.filter != nil || slices.ContainsFunc(list[:], func(o claim) bool { return o.has }):
		return doubtful
	}
	return unknown
}

// learn enters a member's word in the catalog.
func (x *fetcher) learn(d ident.Device, chunks []discovery.Prefix, has bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, chunk := range chunks {
		x.catalog.note(initialsOf(d), chunk, has)
	}
}

func (x *fetcher) learnPex(p *Peer, m *utxet.Pex) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, h := range m.Added {
		x.catalog.note(initialsOf(p.Device), discovery.PrefixOf(h), true)
	}
	for _, h := range m.Dropped {
		x.catalog.note(initialsOf(p.Device), discovery.PrefixOf(h), false)
	}
	x.folder.counts.pex.heard.Add(int64(len(m.Added) + len(m.Dropped)))
}

// filterLife is how long a peer's filter is not asked for again.
const filterLife = 30 * time.Second

// wantFilter asks a peer that lacked a chunk what it has, if there are others to choose.
func (x *fetcher) wantFilter(p *Peer) {
	if x.folder.host.config.Filters && len(x.peers) > 1 && time.Since(p.filterAsked) > filterLife {
		p.filterAsked = time.Now()
		p.send(background, &utxet.BloomRequest{Size: utxet.MaxBloom})
	}
}

func (x *fetcher) learnFilter(p *Peer, m *utxet.BloomResponse) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if p.filter = nil; len(m.Bits) > 0 && x.folder.host.config.Filters {
		p.filter = &utxet.BloomResponse{Hashes: m.Hashes, Bits: slices.Clone(m.Bits)}
		x.folder.counts.filters.heard.Add(1)
	}
}

// maxLacked bounds the chunks that one search for holders is about.
const maxLacked = 256

// starve notes that no connected peer has a chunk.
func (x *fetcher) starve(h digest.Hash) {
	if len(x.lacked) < maxLacked && !slices.Contains(x.lacked, h) {
		x.lacked = append(x.lacked, h)
	}
	pulse.Signal(x.starved)
}

// sought returns the chunks that no peer had since the last call, and who may have them.
func (x *fetcher) sought() (chunks []digest.Hash, holders []discovery.Initials) {
	x.mu.Lock()
	defer x.mu.Unlock()
	chunks, x.lacked = x.lacked, nil
	return chunks, x.catalog.holders(chunks)
}
