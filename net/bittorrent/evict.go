package bittorrent

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/anacrolix/torrent"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
)

// summonTime is how long an eviction waits for a peer that has the pieces.
const summonTime = 5 * time.Second

// Evict drops the pieces of ranges that a peer has and that keep does not touch. It
// returns the bytes dropped, those that no peer has, and those kept.
func (d *Download) Evict(ctx context.Context, ranges, keep []Range) (evicted, onlyHere, kept int64, err error) {
	var free []int
	pinned := d.piecesOf(keep)
	for _, i := range slices.DeleteFunc(d.piecesOf(ranges), func(i int) bool { return !d.has(i) }) {
		if _, isPinned := slices.BinarySearch(pinned, i); isPinned {
			kept += d.meta.dataIn(i)
		} else {
			free, onlyHere = append(free, i), onlyHere+d.meta.dataIn(i)
		}
	}
	if len(free) == 0 {
		return 0, 0, kept, nil
	}
	doomed := d.elsewhere(ctx, free)
	for i := range doomed {
		evicted += d.meta.dataIn(i)
	}
	return evicted, onlyHere - evicted, kept, d.drop(doomed)
}

// elsewhere returns those of pieces that peers say they have. Seeders talk only to
// a device that wants something, so it stops offering the pieces, and asks for one.
func (d *Download) elsewhere(ctx context.Context, pieces []int) map[int]bool {
	for _, i := range pieces {
		d.mu.Lock()
		delete(d.shared, i)
		d.mu.Unlock()
		d.torrent.Piece(i).UpdateCompletion()
	}
	bait, found := d.torrent.Piece(pieces[0]), make(map[int]bool)
	bait.SetPriority(torrent.PiecePriorityNormal)
	defer bait.SetPriority(torrent.PiecePriorityNone)
	ctx, cancel := context.WithTimeout(ctx, summonTime)
	defer cancel()
	for more := true; more; more = len(found) == 0 && pulse.Rest(ctx, 100*time.Millisecond, nil) {
		d.dialKnown()
		for _, c := range d.torrent.PeerConns() {
			has := c.PeerPieces()
			for _, i := range pieces {
				if has.ContainsInt(i) {
					found[i] = true
				}
			}
		}
	}
	return found
}

// drop evicts the chunks that lie in doomed pieces alone.
func (d *Download) drop(doomed map[int]bool) error {
	going := make(map[digest.Hash]bool)
	var rows []store.Row
	for i := range d.meta.pieces() {
		hashes, _ := d.chunksOf(i) // a piece that is not here has none
		for _, h := range hashes {
			goes, seen := going[h]
			going[h] = doomed[i] && (goes || !seen)
		}
		if doomed[i] {
			rows = append(rows, store.Row{Key: pieceKey(i)})
		}
	}
	maps.DeleteFunc(going, func(_ digest.Hash, goes bool) bool { return !goes })
	defer d.scope.Leave(slices.Collect(maps.Keys(going)))()
	err := d.scope.Table(piecesTable).Write(rows...)
	for h := range going {
		if err == nil {
			_, err = d.scope.Evict(h)
		}
	}
	return err
}
