package bittorrent

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/tonic"
)

// query asks a directory who has a folder, a torrent or a chunk.
type query struct {
	// key starts with the info hash. A torrent's has zeros after it.
	key              [32]byte
	chunk, published bool
	// holds announces this device too, and complete says that it has everything.
	holds, complete bool
	port            uint16 // where this device listens

	owner ed25519.PrivateKey
	head  *tonic.Head // the owner's latest
}

// answer is what a directory knows.
type answer struct {
	peers []netip.AddrPort
	// An announcement is repeated after refresh. No query for the key comes before least.
	refresh, least time.Duration
	sequence       int64 // of the latest version, as its owner signed it
}

// directory is a place where peers find each other.
type directory interface {
	// String names it in warnings.
	fmt.Stringer
	ask(ctx context.Context, q query) (answer, error)
	// leave follows the last query for a folder or a torrent.
	leave(ctx context.Context, q query)
}

// subject is what a beacon announces.
type subject interface {
	query() query
	// lonely reports whether it needs peers now.
	lonely() bool
	// offered returns the chunks to announce.
	offered() []digest.Hash
	found(query, []netip.AddrPort)
}

// beacon keeps one scout running for each of a subject's directories.
type beacon struct {
	node     *Node
	ctx      context.Context
	subject  subject
	sequence atomic.Int64
	running  sync.WaitGroup

	mu       sync.Mutex
	scouts   []*scout
	trackers []string
	trouble  map[string]error
}

// newBeacon starts the scouts, which end with ctx. Unless open is set, they use
// trackers alone.
func (n *Node) newBeacon(ctx context.Context, of subject, key [32]byte, open bool) *beacon {
	b := &beacon{node: n, ctx: ctx, subject: of, trouble: make(map[string]error)}
	if !open {
		return b
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if host := n.config.Host; host.UsesCAS() {
		k := &kademlia{host, of, make(chan struct{}, 1)}
		b.running.Go(func() { k.advertise(ctx) })
		b.start(k)
	}
	if n.config.LANGroup.IsValid() && !n.loopbackOnly() {
		n.lan.listen(ctx, key, func(addr netip.AddrPort) { of.found(query{}, []netip.AddrPort{addr}) })
		b.start(&n.lan)
	}
	if len(n.config.DHTNodes) > 0 {
		b.start(&n.dht)
	}
	return b
}

func (b *beacon) start(d directory) {
	if b.ctx.Err() != nil {
		return
	}
	s := &scout{beacon: b, directory: d, woken: make(chan struct{}, 1), chunks: make(map[chunkQuery]time.Time)}
	b.scouts = append(b.scouts, s)
	b.running.Go(s.run)
}

// wait returns when the scouts have ended.
func (b *beacon) wait() {
	b.mu.Lock()
	b.scouts = nil
	b.mu.Unlock()
	b.running.Wait()
}

func (b *beacon) addTrackers(urls []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, url := range urls {
		if slices.Contains(b.trackers, url) || len(b.trackers) == 2*tonic.MaxHints {
			continue
		}
		b.trackers = append(b.trackers, url)
		if t, err := b.node.newTracker(url); err != nil {
			b.trouble[fmt.Sprintf("tracker %.200q", url)] = err
		} else {
			b.start(t)
		}
	}
}

func (b *beacon) searching() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.scouts) > 0
}

func (b *beacon) wake() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, s := range b.scouts {
		pulse.Signal(s.woken)
	}
}

// seek has every scout look for holders of chunks, in place of those that it has left.
func (b *beacon) seek(chunks []digest.Hash) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, s := range b.scouts {
		s.sought = chunks
		pulse.Signal(s.woken)
	}
}

func (b *beacon) report(name string, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.trouble[name] = err; err == nil {
		delete(b.trouble, name)
	}
}

func (b *beacon) warnings() (list []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(b.trouble)) {
		// The text may be a stranger's.
		list = append(list, fmt.Sprintf("%s: %.300q", name, b.trouble[name].Error()))
	}
	return list
}
