package folder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/xetfs/xetfs/gitref"
	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/net/swarm"
	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/sync/members"
)

// devices returns one Peer for each connected device but except.
func (f *Folder) devices(except ident.Device) (peers []*swarm.Peer) {
	for _, p := range f.net.Peers() {
		if p.Device != except && !slices.ContainsFunc(peers, func(o *swarm.Peer) bool { return o.Device == p.Device }) {
			peers = append(peers, p)
		}
	}
	return peers
}

// unconfirmed asks peers in turn to hold b, as how says, and returns what none does.
func (f *Folder) unconfirmed(ctx context.Context, peers []*swarm.Peer, b batch, how func(*utxet.HoldRequest)) batch {
	for _, p := range peers {
		if len(b.chunks) == 0 {
			break
		}
		request := b.request()
		how(&request)
		if held, err := p.Hold(ctx, request); err == nil {
			b = b.where(func(i int, _ digest.Hash) bool { return !held[i] })
		}
	}
	return b
}

// secure fetches b, takes custody of it, and returns what it could not get.
func (f *Folder) secure(ctx context.Context, b batch) batch {
	_ = f.quick.Fetch(ctx, store.Want{Hashes: b.hashes(), Kind: b.kind}) // the result says what came
	return b.where(func(_ int, h digest.Hash) bool { return !f.scope.Vouch(h, true) })
}

// Replicate has devices fetch the version shown, and waits until copies of them
// hold all of it durably. It picks those that hold the most already.
func (f *Folder) Replicate(ctx context.Context, copies int, progress Progress) error {
	if n := len(f.log.Load().Members()); copies > n {
		return fmt.Errorf("%d copies need %d devices, and the folder has %d; add one with xetfs invite", copies, copies, n)
	}
	for {
		err := f.replicate(ctx, copies, progress)
		if err == nil {
			_, err = f.scope.Sync()
			return err
		}
		if !pulse.Sleep(ctx, 250*time.Millisecond) {
			return fmt.Errorf("fewer than %d copies: %w (%w)", copies, err, ctx.Err())
		}
	}
}

func (f *Folder) replicate(ctx context.Context, copies int, progress Progress) error {
	// The nil peer is this device.
	holders := append([]*swarm.Peer{nil}, f.devices(f.me)...)
	if len(holders) < copies {
		return fmt.Errorf("only %d of the devices can be reached", len(holders))
	}
	now := f.position()
	lacks := make(map[*swarm.Peer]int64)
	var total, done int64
	err := newCensus(f.quick, func(b batch) error {
		total += b.bytes()
		lacks[nil] += b.where(func(_ int, h digest.Hash) bool { return !f.has(h) }).bytes()
		for _, p := range holders[1:] {
			if len(holders) > copies {
				lacks[p] += f.unconfirmed(ctx, []*swarm.Peer{p}, b, func(*utxet.HoldRequest) {}).bytes()
			}
		}
		return ctx.Err()
	}).versions(ctx, now.base)
	if err != nil {
		return err
	}
	slices.SortStableFunc(holders, func(a, b *swarm.Peer) int { return cmp.Compare(lacks[a], lacks[b]) })
	return newCensus(f.quick, func(b batch) error {
		for _, p := range holders[:copies] {
			if p == nil && len(f.secure(ctx, b).chunks) > 0 {
				return errors.New("this device cannot get or store some of the content")
			}
			if p != nil && len(f.unconfirmed(ctx, []*swarm.Peer{p}, b, fetchAndKeep).chunks) > 0 {
				return fmt.Errorf("%s cannot get or store some of the content", f.log.Load().Member(p.Device).Name)
			}
		}
		done += b.bytes()
		progress(done, total)
		return nil
	}).versions(ctx, now.base)
}

func fetchAndKeep(r *utxet.HoldRequest) { r.Fetch, r.Custody = true, true }
func keep(r *utxet.HoldRequest)         { r.Custody = true }

// past returns the retained versions that are here or can be fetched.
func (f *Folder) past(ctx context.Context) (commits []*gitref.Commit) {
	now := f.position()
	_ = f.retained(ctx, append([]*gitref.Commit{now.base}, now.heads...), func(c *gitref.Commit) error {
		commits = append(commits, c)
		return nil
	})
	return commits
}

// takeOver makes sure that devices other than leaving hold the retained versions,
// as far as it can. It returns the current entries for which it could not.
func (f *Folder) takeOver(ctx context.Context, leaving ident.Device, progress Progress) ([]string, error) {
	others, lost := f.devices(leaving), make(map[digest.Hash]bool)
	var done int64
	c := newCensus(f.quick, func(b batch) error {
		absent := b.where(func(_ int, h digest.Hash) bool { return !f.has(h) || !f.scope.Vouch(h, true) })
		for _, h := range f.secure(ctx, f.unconfirmed(ctx, others, absent, keep)).hashes() {
			lost[h] = true
		}
		done += b.bytes()
		progress(done, 0)
		return ctx.Err()
	})
	if len(f.net.Peers()) == 0 {
		c.enter = f.has
	} else {
		c.enter = func(h digest.Hash) bool {
			return f.has(h) || f.quick.Fetch(ctx, store.Want{Hashes: []digest.Hash{h}, Kind: store.Metadata}) == nil
		}
	}
	if err := c.versions(ctx, f.past(ctx)...); err != nil {
		return nil, err
	}
	if _, err := f.scope.Sync(); err != nil {
		return nil, err
	}
	top := f.position().top
	return f.affected(ctx, &top, func(h digest.Hash) bool { return lost[h] })
}

// Leave has this device promise no peer a copy, until stay is called. It comes before
// HandOver, so that two devices that leave at once do not rely on each other.
func (f *Folder) Leave() (stay func()) { return f.scope.LeaveAll() }

// HandOver checks that other devices can do without this one. They take custody
// of what they hold, and fetch the history that only this device has. It fails with
// a *lossError if the current version needs something that none of them holds.
func (f *Folder) HandOver(ctx context.Context) error {
	if err := f.checkNothingIgnored(ctx); err != nil {
		return err
	}
	f.catchUp(ctx)
	peers, only := f.devices(f.me), make(map[digest.Hash]bool)
	here := func(_ int, h digest.Hash) bool { return f.has(h) }
	working, err := f.tree.Fold(ctx)
	if err != nil {
		return err
	}
	err = f.localCensus(func(b batch) error {
		how := keep
		if b.kind == store.Metadata {
			how = fetchAndKeep
		}
		for _, h := range f.unconfirmed(ctx, peers, b.where(here), how).hashes() {
			only[h] = true
		}
		return ctx.Err()
	}).entry(ctx, &working)
	if err != nil {
		return err
	}
	paths, err := f.affected(ctx, &working, func(h digest.Hash) bool { return only[h] })
	if now := f.position(); len(paths) == 0 && (len(f.tree.Drafts()) > 0 || working.Listing != now.top.Listing || len(f.held(now)) > 0 || f.lagging(now) != nil) {
		paths = []string{""}
	}
	const advice = "run xetfs sync --copies 2 while another member is connected, or give them up with --force"
	if len(paths) > 0 || err != nil {
		return cmp.Or(err, error(&lossError{paths, len(paths), "this device holds", advice}))
	}
	return f.localCensus(func(b batch) error {
		if left := f.unconfirmed(ctx, peers, b.where(here), fetchAndKeep); left.bytes() > 0 {
			return errors.New("this device holds the only known copy of earlier versions; connect another member, or give them up with --force")
		}
		// Each peer then stops counting this device as a second copy.
		for _, p := range peers {
			f.unconfirmed(ctx, []*swarm.Peer{p}, b.where(here), func(r *utxet.HoldRequest) { r.Leaving = true })
		}
		return ctx.Err()
	}).versions(ctx, f.past(ctx)...)
}

// Erase releases all that this device stores for a folder that is not open.
func Erase(ctx context.Context, d *Device, id ident.Folder) error {
	if err := os.RemoveAll(d.dirOf(id)); err != nil {
		return err
	}
	return d.Store.Erase(ctx, id, privateID(id))
}

// Traits returns what was fixed when the folder was made.
func (f *Folder) Traits() members.Traits { return f.traits }
