package bittorrent

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/anacrolix/torrent/storage"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/shardtree"
)

const (
	// runBytes of neighbouring pieces are fetched and cut together, and flightBytes
	// bounds the runs of prefetch, and again those of reads.
	runBytes, flightBytes = 2 << 20, 32 << 20
)

// DownloadConfig is what a Download is made of.
type DownloadConfig struct {
	Meta *Metainfo
	// Scope is the torrent's own. It may come to hold chunks of private folders, so
	// it must lend to no other. Peers get only the pieces that peers have sent.
	Scope *store.Scope
	// Relatives returns the scopes of the device's other torrents.
	Relatives func() []*store.Scope
	Peers     []string // HOST:PORT
}

// Download is an ordinary torrent whose pieces are fetched when they are asked for.
// It is safe for concurrent use.
type Download struct {
	transfer
	shelf
	relatives     func() []*store.Scope
	fetched       atomic.Int64
	urgent, ahead chan struct{} // one for each run
	running       sync.WaitGroup

	// mu is taken under the client's lock, so the client is never called under it.
	mu       sync.Mutex
	runs     map[int]*run // by piece
	shared   map[int]bool // the pieces that peers have sent
	progress time.Time
	failed   time.Time
}

// Download opens a torrent, and fetches nothing yet.
func (n *Node) Download(config DownloadConfig) (*Download, error) {
	slots := max(2, flightBytes/max(runBytes, config.Meta.pieceLength))
	d := &Download{
		shelf: shelf{meta: config.Meta, scope: config.Scope, source: shardtree.New(config.Scope, nil)}, relatives: config.Relatives,
		urgent: make(chan struct{}, slots), ahead: make(chan struct{}, slots), runs: make(map[int]*run), shared: make(map[int]bool),
	}
	d.lasting = config.Peers
	return d, d.open(n, config.Meta, func(index int) storage.PieceImpl { return downloadPiece{d, index} }, d)
}

// Close ends all exchange. A fetch then fails at once.
func (d *Download) Close() {
	d.mu.Lock()
	d.stop()
	d.mu.Unlock()
	d.running.Wait()
	d.close()
}

func (d *Download) query() query { return query{key: d.key(), holds: true} }

func (d *Download) lonely() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return len(d.runs) > 0 && time.Since(d.progress) > stallTime
}

// FetchedBytes returns how much peers have sent of the files.
func (d *Download) FetchedBytes() int64 { return d.fetched.Load() }

// Peers returns the peers that are connected.
func (d *Download) Peers() (peers []Peer) {
	for _, c := range d.torrent.PeerConns() {
		addr, _ := netip.ParseAddrPort(c.RemoteAddr.String()) // it is only shown
		peers = append(peers, Peer{Addr: addr, InSync: true})
	}
	return peers
}

func (d *Download) piecesOf(ranges []Range) (pieces []int) {
	length := d.meta.pieceLength
	for _, r := range ranges {
		for i := r.From / length; r.From < r.To && i*length < r.To; i++ {
			pieces = append(pieces, int(i))
		}
	}
	slices.Sort(pieces)
	return slices.Compact(pieces)
}

// Fetch returns nil once ReadAt can read ranges. It fails as a store.Fetcher does.
func (d *Download) Fetch(ctx context.Context, ranges []Range, background bool) error {
	slots := d.urgent
	if background {
		slots = d.ahead
	}
	var joined []*run
	for missing := slices.DeleteFunc(d.piecesOf(ranges), d.has); len(missing) > 0; {
		r, taken, err := d.runFor(ctx, missing, slots)
		if err != nil {
			return err
		}
		if joined, missing = append(joined, r), missing[taken:]; !background && !r.urgent.Swap(true) {
			pulse.Signal(r.news)
		}
	}
	for _, r := range joined {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-r.done:
			if r.err != nil {
				return r.err
			}
		}
	}
	return nil
}

// runFor returns the run that has the first of missing, and how many of them it has.
// A new run waits for a slot for as long as data arrives.
func (d *Download) runFor(ctx context.Context, missing []int, slots chan struct{}) (*run, int, error) {
	for since := time.Now(); ; {
		d.mu.Lock()
		r := d.runs[missing[0]]
		if d.progress.After(since) {
			since = d.progress
		}
		d.mu.Unlock()
		patience := d.node.config.FetchTimeout - time.Since(since)
		if r != nil {
			return r, 1, nil
		} else if patience <= 0 {
			return nil, 0, store.ErrUnavailable
		}
		select {
		case slots <- struct{}{}:
			if r, taken := d.claim(missing, slots); r != nil {
				return r, taken, nil
			}
			return nil, 0, store.ErrUnavailable
		case <-ctx.Done():
			return nil, 0, ctx.Err()
		case <-time.After(patience):
		}
	}
}

// claim returns the run that has the first of missing, and how many of them it has.
// It gives the caller's slot to a new run, or frees it.
func (d *Download) claim(missing []int, slots chan struct{}) (r *run, taken int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	first := missing[0]
	if r = d.runs[first]; r != nil || d.ctx.Err() != nil || time.Since(d.failed) < failMemory {
		<-slots
		return r, 1
	}
	most := int(max(1, runBytes/d.meta.pieceLength))
	for taken < min(most, len(missing)) && missing[taken] == first+taken && d.runs[first+taken] == nil {
		taken++
	}
	r = d.newRun(first, first+taken)
	d.running.Go(func() {
		d.finish(r, d.carryOut(r))
		<-slots
	})
	return r, taken
}

// Held returns how many bytes of the files are here.
func (d *Download) Held(ctx context.Context) (bytes int64, err error) {
	var stored []int
	err = d.scope.Table(piecesTable).Scan(nil, func(key, _ []byte) error {
		stored = append(stored, int(be.Uint32(key)))
		return ctx.Err()
	})
	for _, i := range stored {
		if d.has(i) {
			bytes += d.meta.dataIn(i)
		}
	}
	return bytes, err
}
