package folder

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"sync"
	"time"

	"github.com/xetfs/xetfs/gitref"
	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// keeper fetches in the background what this device is to have at hand: the
// current directories, the history's commits and pinned content.
type keeper struct {
	browsing sync.Mutex
	probing  sync.Mutex

	pinning sync.Mutex
	top     shard.Entry                // in which the pins were last found
	whole   map[ident.Node]shard.Entry // each pin's entry when it was last all here
}

var browsedKey, probedKey = []byte("browsed"), []byte("probed")

func (f *Folder) keep(ctx context.Context) error {
	if len(f.log.Load().Members()) == 1 && len(f.notes.Get().Pins) == 0 {
		return nil
	}
	// Changes tend to come in runs, and this work is never urgent.
	defer pulse.Sleep(ctx, 50*time.Millisecond)
	return errors.Join(f.tree.LoadRules(ctx), f.backfill(ctx), f.probe(ctx), f.browse(ctx), f.fetchPins(ctx))
}

// browse fetches the directories of the version shown, so that it can be listed
// with no peer.
func (f *Folder) browse(ctx context.Context) error {
	f.keeper.browsing.Lock()
	defer f.keeper.browsing.Unlock()
	top := f.position().top
	var had digest.Hash
	value, err := f.state.Get(browsedKey)
	if copy(had[:], value); err != nil || had == top.Listing {
		return err
	}
	if had.IsZero() || !f.has(had) {
		err = f.quick.Walk(ctx, &top, &shardtree.Visitor{Shard: shardtree.Once()})
	} else {
		err = f.fetchChanged(ctx, &shard.Entry{Listing: had}, &top, false)
	}
	if err != nil {
		return err
	}
	return f.state.Write(store.Row{Key: browsedKey, Value: top.Listing[:]})
}

// fetchChanged fetches what the directory is has beyond was, which is all here.
func (f *Folder) fetchChanged(ctx context.Context, was, is *shard.Entry, content bool) error {
	// This takes most shards, many at a time. The comparison finds the rest.
	if err := f.quick.Walk(ctx, is, &shardtree.Visitor{Shard: f.lacks(shardtree.Once())}); err != nil {
		return err
	}
	var files []shardtree.Span
	once := shardtree.Once()
	err := f.quick.DiffAll(ctx, was.Listing, is.Listing, func(_ string, was, is *shard.Entry) (err error) {
		if is == nil || is.Kind == shard.KindDir && !once(is.Listing) {
			return fs.SkipDir
		}
		if content && is.Content.Size > 0 && (was == nil || was.Content != is.Content) {
			files = append(files, shardtree.Whole(is.Content))
		}
		if len(files) == 1024 {
			err, files = f.quick.Prefetch(ctx, files...), nil
		}
		return err
	})
	if err != nil {
		return err
	}
	return f.quick.Prefetch(ctx, files...)
}

// backfill fetches the commits from before this device joined.
func (f *Folder) backfill(ctx context.Context) error {
	for {
		absent, err := f.history.Absent()
		if len(absent) == 0 {
			return err
		}
		page, err := f.fetchCommits(ctx, absent)
		if err != nil {
			return err
		}
		if err := f.expireUnobtainable(ctx, page); err != nil {
			return err
		}
	}
}

// probe looks for versions that this device passed over, and that their holders
// have cleaned up since. Git would stop with an error at the first of them.
func (f *Folder) probe(ctx context.Context) error {
	f.keeper.probing.Lock()
	defer f.keeper.probing.Unlock()
	if !f.everyoneConnected() {
		return nil
	}
	var last ident.Git
	value, err := f.state.Get(probedKey)
	base := f.position().base
	if copy(last[:], value); err != nil || last == base.ID {
		return err
	}
	var done, passed []*gitref.Commit
	if c, err := f.history.Get(last); err == nil {
		done = append(done, c)
	}
	unknown := func(c *gitref.Commit) bool { return !f.has(c.Root) && !f.history.Expired(c.ID) }
	err = f.graph(ctx).Walk([]*gitref.Commit{base}, done, func(c *gitref.Commit) error {
		if c.ID != base.ID && len(passed) < commitPage && unknown(c) {
			passed = append(passed, c)
		}
		return ctx.Err()
	})
	if err == nil {
		err = f.expireUnobtainable(ctx, passed)
	}
	if err != nil || slices.ContainsFunc(passed, unknown) {
		return err
	}
	if len(passed) == commitPage {
		pulse.Signal(f.keepDue)
		return nil
	}
	return f.state.Write(store.Row{Key: probedKey, Value: base.ID[:]})
}

// firstProbeTime is how long after a join git may be kept waiting for the first probe.
const firstProbeTime = 5 * time.Second

// awaitFirstProbe lets a device that has just joined learn where history ends. Git
// reads that once, and fails if it changes while git runs.
func (f *Folder) awaitFirstProbe(ctx context.Context) {
	for time.Since(f.joined) < firstProbeTime && f.everyoneConnected() {
		if probed, err := f.state.Get(probedKey); probed != nil || err != nil || !pulse.Sleep(ctx, 5*time.Millisecond) {
			return
		}
	}
}

func (f *Folder) everyoneConnected() bool {
	return !slices.ContainsFunc(f.Members(), func(p Peer) bool { return !p.Connected })
}

// expireUnobtainable ends git's view of history where every member's cleanup has.
func (f *Folder) expireUnobtainable(ctx context.Context, page []*gitref.Commit) error {
	var roots []digest.Hash
	for _, c := range page {
		roots = append(roots, c.Root)
	}
	start := time.Now()
	err := f.quick.Fetch(ctx, store.Want{Hashes: roots, Kind: store.Metadata})
	if !errors.Is(err, store.ErrUnavailable) || !f.everyoneConnected() || time.Since(start) > f.device.FetchTimeout/2 {
		return nil
	}
	// On a full disk, what was fetched was not stored.
	if err := f.scope.Admit(1); err != nil {
		return err
	}
	gone := make(map[ident.Git]bool)
	for _, c := range page {
		gone[c.ID] = !f.has(c.Root)
	}
	return f.expire(gone)
}

// expire marks versions as having no content, and has git's history end above them.
func (f *Folder) expire(gone map[ident.Git]bool) error {
	var ids []ident.Git
	for id, is := range gone {
		if is {
			ids = append(ids, id)
		}
	}
	if len(ids) == 0 {
		return nil
	}
	return errors.Join(f.history.Expire(ids), f.repo.Reset())
}
