package gitref

import (
	"context"
	"io/fs"
	"time"

	"github.com/xetfs/xetfs/fs/view"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// Versions returns a directory in which each revision, as Resolve reads them, is
// that version's files. It lists nothing.
func (r *Repo) Versions() view.Dir { return versions{repo: r} }

type versions struct {
	view.DirAttr
	repo *Repo
}

func (versions) List(context.Context) ([]view.Item, error) { return nil, nil }

func (v versions) Lookup(ctx context.Context, rev string) (view.Node, error) {
	r := v.repo
	c, err := r.history.Resolve(r.folder.Graph(ctx), r.folder.Head(ctx), rev)
	if err != nil {
		return nil, err
	}
	top, err := r.src.Root(ctx, c.Root)
	return pastDir{past{src: r.src, entry: top, version: c.ID.String()}}, err
}

// past is an entry of some version.
type past struct {
	src     *shardtree.Source
	entry   shard.Entry
	version string // set on the top directory
}

func fileType(e *shard.Entry) fs.FileMode {
	switch e.Kind {
	case shard.KindDir:
		return fs.ModeDir
	case shard.KindSymlink:
		return fs.ModeSymlink
	}
	return 0
}

func (p past) Attr() view.Attr {
	e := &p.entry
	return view.Attr{
		Mode: fileType(e) | fs.FileMode(e.Mode)&fs.ModePerm, Size: e.Content.Size + int64(len(e.Target)),
		ModTime: time.Unix(e.MTime.Sec, int64(e.MTime.Nsec)), Key: p.version, Volatile: p.version != "",
	}
}

type pastFile struct{ past }

func (p pastFile) ReadAt(ctx context.Context, dst []byte, off int64) error {
	if p.entry.Kind == shard.KindSymlink {
		copy(dst, p.entry.Target[off:])
		return nil
	}
	_, err := p.src.ReadAt(ctx, p.entry.Content, off, dst)
	return err
}

type pastDir struct{ past }

func (p pastDir) Lookup(ctx context.Context, name string) (view.Node, error) {
	switch e, err := p.src.Lookup(ctx, p.entry.Listing, name); {
	case err != nil:
		return nil, err
	case e == nil:
		return nil, fs.ErrNotExist
	case e.Kind == shard.KindDir:
		return pastDir{past{src: p.src, entry: *e}}, nil
	default:
		return pastFile{past{src: p.src, entry: *e}}, nil
	}
}

func (p pastDir) List(ctx context.Context) (items []view.Item, err error) {
	err = p.src.List(ctx, p.entry.Listing, "", func(e *shard.Entry) error {
		items = append(items, view.Item{Name: e.Name, Type: fileType(e)})
		return nil
	})
	return items, err
}
