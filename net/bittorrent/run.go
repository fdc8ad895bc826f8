package bittorrent

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/anacrolix/torrent"
	"github.com/anacrolix/torrent/metainfo"
	"github.com/anacrolix/torrent/storage"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/store"
)

const blockSize = 16 << 10 // what the client asks a peer for at once

// run is neighbouring pieces on their way into the store.
type run struct {
	first, end int
	urgent     atomic.Bool
	news       chan struct{}
	done       chan struct{}
	err        error // once done

	// The Download's lock guards these.
	data     []byte
	pieces   []arrival
	progress time.Time
}

// arrival is how far one piece of a run is.
type arrival struct {
	asked  bool
	blocks []bool // written
	// A piece is sealed against writes while it is checked, and complete if it is right.
	sealed, complete bool
}

// newRun needs the lock.
func (d *Download) newRun(first, end int) *run {
	span := d.meta.span(first, end)
	r := &run{
		first: first, end: end, news: make(chan struct{}, 1), done: make(chan struct{}),
		data: make([]byte, span.To-span.From), pieces: make([]arrival, end-first), progress: time.Now(),
	}
	for i := first; i < end; i++ {
		d.runs[i] = r
		delete(d.shared, i)
	}
	return r
}

func (d *Download) bytesOf(r *run, piece int) []byte {
	span, start := d.meta.span(piece, piece+1), int64(r.first)*d.meta.pieceLength
	return r.data[span.From-start : span.To-start]
}

// carryOut gets each piece from the store or from peers, and stores the run.
func (d *Download) carryOut(r *run) error {
	var asked []int
	for i, relatives := r.first, d.relatives(); i < r.end; i++ {
		// Another run may have stored it since it was found missing.
		data := d.bytesOf(r, i)
		if d.has(i) && d.ReadAt(data, int64(i)*d.meta.pieceLength) == nil {
			continue
		}
		if clear(data); !d.assemble(i, data, relatives) {
			asked = append(asked, i)
		}
	}
	err := d.await(r, asked)
	for _, i := range asked {
		d.torrent.Piece(i).SetPriority(torrent.PiecePriorityNone)
	}
	if err != nil {
		return err
	}
	return d.put(r.first, r.end, r.data)
}

// await has the client fetch pieces.
func (d *Download) await(r *run, pieces []int) error {
	d.mu.Lock()
	for _, i := range pieces {
		r.pieces[i-r.first] = arrival{asked: true, blocks: make([]bool, (d.meta.wireLength(i)+blockSize-1)/blockSize)}
	}
	d.mu.Unlock()
	pieces = slices.Clone(pieces)
	for given, nudged := torrent.PiecePriorityNone, (time.Time{}); ; {
		priority := torrent.PiecePriorityNormal
		d.mu.Lock()
		pieces = slices.DeleteFunc(pieces, func(i int) bool { return r.pieces[i-r.first].complete })
		progress, quiet := r.progress, time.Since(d.progress) > time.Second
		if r.urgent.Load() {
			priority = torrent.PiecePriorityNow
		} else if d.progress.After(progress) {
			progress = d.progress // prefetch may rightly wait its turn
		}
		d.mu.Unlock()
		if len(pieces) == 0 {
			return nil
		} else if time.Since(progress) > d.node.config.FetchTimeout || d.node.online.Context().Err() != nil {
			return store.ErrUnavailable
		}
		if due := time.Since(nudged) >= time.Second; due || priority != given {
			given, nudged = priority, time.Now()
			for _, i := range pieces {
				d.torrent.Piece(i).UpdateCompletion()
				d.torrent.Piece(i).SetPriority(priority)
			}
			if quiet {
				d.dialKnown()
				d.beacon.wake()
			}
		}
		if !pulse.Rest(d.ctx, time.Second, r.news) {
			return store.ErrUnavailable
		}
	}
}

func (d *Download) finish(r *run, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for i := r.first; i < r.end; i++ {
		if delete(d.runs, i); err == nil && r.pieces[i-r.first].asked {
			d.shared[i] = true
		}
	}
	if r.err = err; errors.Is(err, store.ErrUnavailable) && r.urgent.Load() && d.node.config.FetchTimeout < time.Since(r.progress) {
		d.failed = time.Now()
	}
	r.data = nil
	close(r.done)
}

// downloadPiece is the client's storage for one piece.
type downloadPiece struct {
	*Download
	index int
}

var _ storage.SelfHashing = downloadPiece{}

// arrival returns nil unless a run has asked for the piece. The caller holds the lock.
func (p downloadPiece) arrival() (*run, *arrival) {
	if r := p.runs[p.index]; r != nil && r.pieces[p.index-r.first].asked {
		return r, &r.pieces[p.index-r.first]
	}
	return nil, nil
}

// WriteAt drops a block that comes after its run has given up.
func (p downloadPiece) WriteAt(data []byte, off int64) (int, error) {
	p.fetched.Add(int64(len(data)))
	p.mu.Lock()
	defer p.mu.Unlock()
	if r, a := p.arrival(); a != nil && !a.sealed && off/blockSize < int64(len(a.blocks)) {
		copy(p.bytesOf(r, p.index)[off:], data)
		a.blocks[off/blockSize], r.progress, p.progress = true, time.Now(), time.Now()
	}
	return len(data), nil
}

// SelfHash checks the piece where it lies, and returns the hash that the client expects
// if it is right. It fails if a block was dropped: the client then fetches the piece
// again, where a wrong hash would make it ban the peer.
func (p downloadPiece) SelfHash() (sum metainfo.Hash, _ error) {
	p.mu.Lock()
	r, a := p.arrival()
	if a == nil || slices.Contains(a.blocks, false) {
		p.mu.Unlock()
		return metainfo.Hash{1}, store.ErrMissing
	}
	data := p.bytesOf(r, p.index)
	a.sealed = true
	p.mu.Unlock()
	right := p.meta.verify(p.index, data)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.meta.v1 != nil {
		sum = metainfo.Hash(p.meta.v1[p.index*metainfo.HashSize:])
	}
	if a.sealed, a.complete = right, right; !right {
		clear(a.blocks)
		sum[0]++
	}
	pulse.Signal(r.news)
	return sum, nil
}

// ReadAt gives a peer part of a piece that is complete.
func (p downloadPiece) ReadAt(dst []byte, off int64) (int, error) {
	span := p.meta.span(p.index, p.index+1)
	return p.uploads.read(dst, off, span.To-span.From, func(dst []byte) error {
		p.mu.Lock()
		if r, a := p.arrival(); a != nil && a.complete && len(dst) > 0 {
			defer p.mu.Unlock()
			copy(dst, p.bytesOf(r, p.index)[off:])
			return nil
		}
		shared := p.shared[p.index]
		if p.mu.Unlock(); !shared {
			return store.ErrMissing
		}
		return p.shelf.ReadAt(dst, span.From+off)
	})
}

func (p downloadPiece) MarkComplete() error    { return nil }
func (p downloadPiece) MarkNotComplete() error { return nil }

func (p downloadPiece) Completion() storage.Completion {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, a := p.arrival()
	return storage.Completion{Ok: true, Complete: p.shared[p.index] || a != nil && a.complete}
}
