package daemon

import (
	"context"
	"fmt"
	"io/fs"
	"time"

	"github.com/xetfs/xetfs/gitref"
	"github.com/xetfs/xetfs/internal/control"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

const browsePage = 200

var kindNames = map[shard.Kind]string{shard.KindFile: "file", shard.KindDir: "directory", shard.KindSymlink: "symlink"}

// browse lists a directory. It fetches no file's content.
func browse(ctx context.Context, req control.BrowseRequest, v visit) (out control.Listing, err error) {
	w, err := v.either().Tree().Whole(ctx)
	if err != nil {
		return out, err
	}
	dir, err := w.Source.Resolve(ctx, &w.Top, v.path)
	if err == nil && (dir == nil || dir.Kind != shard.KindDir) {
		err = fmt.Errorf("the folder has no directory %s", gitref.Printable(v.path))
	}
	var synced *shard.Entry
	if err == nil {
		synced, err = w.Source.Resolve(ctx, &w.Synced, v.path)
	}
	if out.Entries = []control.Entry{}; err != nil {
		return out, err
	}
	err = w.Source.List(ctx, dir.Listing, string(req.After), func(e *shard.Entry) (err error) {
		if out.More = len(out.Entries) == browsePage; out.More {
			return fs.SkipAll
		}
		var twin *shard.Entry
		if synced != nil {
			twin, err = w.Source.Lookup(ctx, synced.Listing, e.Name)
		}
		entry := control.Entry{Name: []byte(e.Name), Kind: kindNames[e.Kind], Modified: e.MTime.Sec * int64(time.Second/time.Millisecond), Ignored: twin == nil}
		if entry.Size = max(e.Content.Size, e.Totals.Bytes); twin == nil {
			entry.Holding = shardtree.Holding{Local: entry.Size, OnlyHere: entry.Size}
		} else {
			entry.Size, entry.Holding = max(twin.Content.Size, twin.Totals.Bytes), v.either().Holding(ctx, twin)
		}
		out.Entries = append(out.Entries, entry)
		return err
	})
	return out, err
}
