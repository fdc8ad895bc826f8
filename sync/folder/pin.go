package folder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/xetfs/xetfs/gitref"
	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/sync/internal/pins"
)

// pin is a file or directory that this device keeps whole. It follows its node
// through renames, and stays at its path if another node takes that.
type pin struct {
	Node ident.Node `json:"node"`
	Path []byte     `json:"path"` // names are not always UTF-8
}

// existing returns the working tree's entry at path.
func (f *Folder) existing(ctx context.Context, path string) (*shard.Entry, error) {
	if err := f.flush(ctx, ""); err != nil {
		return nil, err
	}
	top, err := f.tree.Fold(ctx)
	if err != nil {
		return nil, err
	}
	e, err := f.src.Resolve(ctx, &top, path)
	if err == nil && e == nil {
		err = fmt.Errorf("the folder has no %s", gitref.Printable(path))
	}
	return e, err
}

// Pin keeps path on this device from now on. With a progress, it returns only
// when all of it is here.
func (f *Folder) Pin(ctx context.Context, path string, progress Progress) error {
	e, err := f.existing(ctx, path)
	if err != nil {
		return err
	}
	err = f.notes.Edit(func(n *notes) error {
		n.Pins = append(slices.DeleteFunc(n.Pins, func(p pin) bool { return p.Node == e.ID }), pin{e.ID, []byte(path)})
		return nil
	})
	if pulse.Signal(f.keepDue); err != nil || progress == nil {
		return err
	}
	f.reconnect(ctx)
	var done int64
	err = newCensus(f.quick, func(b batch) error {
		if err := f.quick.Fetch(ctx, store.Want{Hashes: b.hashes(), Kind: b.kind}); err != nil {
			return err
		}
		if slices.ContainsFunc(b.hashes(), func(h digest.Hash) bool { return !f.has(h) }) {
			return errors.New("the disk that holds the store is full")
		}
		done += b.bytes()
		progress(done, max(e.Content.Size, e.Totals.Bytes))
		return nil
	}).entry(ctx, e)
	if err != nil {
		return fmt.Errorf("pinned, but not all here yet; the rest comes when it can: %w", err)
	}
	_, err = f.scope.Sync()
	return err
}

// Unpin ends the pins at and beneath path. Their content stays as cache.
func (f *Folder) Unpin(ctx context.Context, path string) error {
	if _, err := f.pinned(ctx); err != nil {
		return err
	}
	return f.notes.Edit(func(n *notes) (err error) {
		n.Pins, err = pins.Without(n.Pins, path, func(p pin) []byte { return p.Path })
		return err
	})
}

// pinned returns the pins' entries in the version shown, and notes where they are now.
func (f *Folder) pinned(ctx context.Context) (entries []shard.Entry, err error) {
	k := &f.keeper
	k.pinning.Lock()
	defer k.pinning.Unlock()
	all := f.notes.Get().Pins
	if len(all) == 0 {
		return nil, nil
	}
	top, err := f.tree.Fold(ctx)
	if err != nil {
		return nil, err
	}
	moves := make(map[ident.Node]pin)
	for _, p := range all {
		path := string(p.Path)
		e, err := f.quick.Resolve(ctx, &top, path)
		if err == nil && (e == nil || e.ID != p.Node) {
			err = f.quick.DiffAll(ctx, k.top.Listing, top.Listing, func(at string, _, is *shard.Entry) error {
				if is == nil {
					return fs.SkipDir
				} else if is.ID == p.Node {
					path, e = at, is
					return fs.SkipAll
				}
				return nil
			})
		}
		if err != nil {
			k.top = shard.Entry{} // a cleanup may have dropped it
			return nil, err
		}
		if e != nil {
			entries, moves[p.Node] = append(entries, *e), pin{e.ID, []byte(path)}
		}
	}
	k.top = top
	return entries, f.notes.Edit(func(n *notes) error {
		for i, p := range n.Pins {
			if moved, ok := moves[p.Node]; ok {
				n.Pins[i] = moved
			}
		}
		return nil
	})
}

// fetchPins fetches what the pins have gained. Only the keeper's loop calls it.
func (f *Folder) fetchPins(ctx context.Context) error {
	entries, err := f.pinned(ctx)
	whole := make(map[ident.Node]shard.Entry)
	for _, e := range entries {
		var fetchErr error
		switch was, known := f.keeper.whole[e.ID]; {
		case known && was.SameData(&e):
		case known && e.Kind == shard.KindDir:
			fetchErr = f.fetchChanged(ctx, &was, &e, true)
		default:
			fetchErr = newCensus(f.quick, func(b batch) error {
				return f.quick.Fetch(ctx, store.Want{Hashes: b.hashes(), Kind: b.kind})
			}).entry(ctx, &e)
		}
		// On a full disk, what was fetched was not stored.
		if fetchErr = cmp.Or(fetchErr, f.scope.Admit(1)); fetchErr == nil {
			whole[e.ID] = e
		}
		err = errors.Join(err, fetchErr)
	}
	f.keeper.whole = whole
	f.report("fetching pinned files", err)
	return err
}

// pinnedChunks returns a test for the content that pins need.
func (f *Folder) pinnedChunks(ctx context.Context) (func(digest.Hash) bool, error) {
	entries, err := f.pinned(ctx)
	set := make(map[[8]byte]struct{})
	c := f.localCensus(func(b batch) error {
		for _, chunk := range b.chunks {
			set[[8]byte(chunk.Hash[:])] = struct{}{}
		}
		return nil
	})
	for i := 0; i < len(entries) && err == nil; i++ {
		err = c.entry(ctx, &entries[i])
	}
	return func(h digest.Hash) bool { _, ok := set[[8]byte(h[:])]; return ok }, err
}
