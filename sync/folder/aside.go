package folder

import (
	"context"
	"errors"

	"github.com/xetfs/xetfs/fs/tree"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/sync/merge"
)

// SetAside takes the changes that the mode does not let this device publish out of
// the tree. It keeps them as a version that only this device has, which Status lists.
func (f *Folder) SetAside(ctx context.Context) error {
	if err := f.flush(ctx, ""); err != nil {
		return err
	}
	defer f.awaitMount(ctx)
	defer f.touch()
	f.tidier.mu.Lock() // keeps a cleanup from starting
	defer f.tidier.mu.Unlock()
	f.step.Lock()
	defer f.step.Unlock()
	now := f.position()
	if f.stranded(now) == nil {
		return errors.New("this device has no changes that the sync mode keeps it from publishing; leave out --set-aside")
	}
	top, err := f.tree.Fold(ctx)
	if err != nil {
		return err
	}
	c, err := f.sign(&top, "Set unpublished changes aside", now.base)
	if err == nil {
		err = errors.Join(f.history.Add(c), f.tree.Sync())
	}
	if err == nil {
		_, err = f.scope.Sync()
	}
	if err == nil {
		err = f.notes.edit(func(n *notes) error { n.Aside = append(n.Aside, c.ID); return nil })
	}
	if err != nil {
		return err
	}
	return f.tree.Rebase(ctx, func(working shard.Entry) (shard.Entry, tree.Note, error) {
		next, err := merge.Trees(ctx, f.src.Local(), top, working, now.top, merge.Policy{})
		return next, nil, err
	})
}
