package folder

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"syscall"

	"github.com/xetfs/xetfs/store/shard"
)

// remove deletes what lies beneath at a path and reads the same from the folder's
// directory d, under its name or as a conflict copy.
func (im *importer) remove(ctx context.Context, at string, d *shard.Entry) error {
	items, _ := os.ReadDir(filepath.Join(im.root, at)) // what cannot be read stays
	twins := make(map[string][]*shard.Entry)
	err := im.src.List(ctx, d.Listing, "", func(e *shard.Entry) error {
		if twins[e.Name] = append(twins[e.Name], e); e.Conflict != nil {
			twins[e.Conflict.Of] = append(twins[e.Conflict.Of], e)
		}
		return nil
	})
	for i := 0; i < len(items) && err == nil; i++ {
		err = im.removeItem(ctx, path.Join(at, items[i].Name()), items[i], twins[items[i].Name()])
	}
	return errors.Join(err, ctx.Err())
}

func (im *importer) removeItem(ctx context.Context, at string, item fs.DirEntry, twins []*shard.Entry) error {
	full := filepath.Join(im.root, at)
	info, err := item.Info()
	if err != nil || info.IsDir() && diskOf(info) != im.disk {
		return nil //nolint:nilerr // it stays, and the import has said why
	}
	for _, e := range twins {
		if e.Kind == shard.KindDir && info.IsDir() {
			err := im.remove(ctx, at, e)
			_ = syscall.Rmdir(full) // it stays if something in it did
			return err
		}
		target, _ := os.Readlink(full)
		if e.Kind == shard.KindSymlink && e.Target == target || e.Kind == shard.KindFile && info.Mode().IsRegular() && im.stored(ctx, full, e.Content) {
			if err := os.Remove(full); err != nil {
				im.skip(at, err)
				return nil
			}
			im.result.Removed++
			row := im.row(at, info)
			row.Value = nil
			return im.seen.Write(row)
		}
	}
	im.skip(at, errors.New("not removed, since this device's store does not have it as it is"))
	return nil
}

// stored reports whether the file reads the same as c does from this device's store.
func (im *importer) stored(ctx context.Context, full string, c shard.Content) bool {
	file, err := os.Open(full)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }()
	step := min(c.Size+1, 1<<20)
	theirs, ours := make([]byte, step), make([]byte, step)
	for off := int64(0); ; off += step {
		n, err := io.ReadFull(file, theirs)
		if int64(n) != min(step, c.Size-off) {
			return false
		}
		if _, err := im.src.Local().ReadAt(ctx, c, off, ours[:n]); err != nil || !bytes.Equal(theirs[:n], ours[:n]) {
			return false
		}
		if err != nil {
			return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
		}
	}
}
