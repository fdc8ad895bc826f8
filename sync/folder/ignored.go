package folder

import (
	"context"
	"crypto/sha256"
	"io/fs"
	"slices"

	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// privateID names the scope of a folder's ignored files.
func privateID(id ident.Folder) (private ident.Folder) {
	sum := sha256.Sum256(append([]byte("xetfs private"), id[:]...))
	copy(private[:], sum[:])
	return private
}

// sweepIgnored waits for an import, whose chunks nothing refers to yet.
func (f *Folder) sweepIgnored(ctx context.Context, dry bool) (store.Tally, error) {
	f.tidier.mu.Lock()
	defer f.tidier.mu.Unlock()
	return f.tree.SweepUnsynced(ctx, dry)
}

// checkNothingIgnored fails with a *lossError if there are ignored files.
func (f *Folder) checkNothingIgnored(ctx context.Context) error {
	w, err := f.tree.Whole(ctx)
	if err != nil {
		return err
	}
	var paths []string
	err = w.EachUnsynced(ctx, func(path string, e *shard.Entry) error {
		if e.Kind != shard.KindDir || e.Totals.Files > 0 {
			paths = append(paths, path)
		}
		return fs.SkipDir
	})
	if err != nil || len(paths) == 0 {
		return err
	}
	return &lossError{paths, len(paths), "this device holds", "they are ignored, so copy them elsewhere and delete them, or give them up with --force"}
}

// damagedIgnored lists the ignored files that need a damaged chunk or shard.
func (f *Folder) damagedIgnored(ctx context.Context) (paths []string) {
	w, err := f.tree.Whole(ctx)
	if w.Source = w.Source.Local(); err == nil {
		err = w.EachUnsynced(ctx, func(path string, e *shard.Entry) error {
			if e.Kind == shard.KindFile && w.Source.Walk(ctx, e, &shardtree.Visitor{Chunks: func(chunks []shard.Content) error {
				if slices.ContainsFunc(shardtree.Hashes(chunks), f.private.Damaged) {
					return store.ErrDamaged
				}
				return nil
			}}) != nil {
				paths = append(paths, path)
			}
			return nil
		})
	}
	if err != nil {
		paths = append(paths, ".")
	}
	return paths
}
