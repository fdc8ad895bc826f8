package merge

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/gitobj"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// world is an in-memory store with a supply of node ids.
type world struct {
	t      *testing.T
	src    *shardtree.Source
	chunks map[digest.Hash][]byte
	reads  int
	ids    uint64
}

func newWorld(t *testing.T) *world {
	w := &world{t: t, chunks: make(map[digest.Hash][]byte)}
	w.src = shardtree.New(w, nil)
	return w
}

func (w *world) Put(_ store.Kind, data []byte) (digest.Hash, error) {
	h := digest.Hash(sha256.Sum256(data))
	w.chunks[h] = slices.Clone(data)
	return h, nil
}

func (w *world) Read(h digest.Hash, _ []byte) ([]byte, error) {
	w.reads++
	if data, ok := w.chunks[h]; ok {
		return data, nil
	}
	return nil, store.ErrMissing
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (w *world) entry(kind shard.Kind) shard.Entry {
	w.ids++
	id := sha256.Sum256(binary.AppendUvarint(nil, w.ids))
	return shard.Entry{ID: ident.Node(id[:]), Kind: kind, Mode: 0o644}
}

// data returns a file's content, a symlink's target after an @, or "" for a directory.
func (w *world) data(e *shard.Entry) string {
	if e.Kind == shard.KindSymlink {
		return "@" + e.Target
	}
	return string(w.chunks[e.Content.Hash])
}

// editor changes one device's tree as a mount would.
type editor struct {
	*world
	top    shard.Entry
	writer string
	now    int64
}

func (w *world) edit(top shard.Entry, writer string, now int64) *editor {
	top.Kind = shard.KindDir
	return &editor{w, top, writer, now}
}

func (e *editor) get(path string) *shard.Entry {
	return must(e.src.Resolve(e.t.Context(), &e.top, path))
}

func (e *editor) set(path string, entry *shard.Entry) {
	e.top = must(e.src.Graft(e.t.Context(), e.top, path, entry, func() shard.Entry { return e.entry(shard.KindDir) }))
}

func (e *editor) file(data string) shard.Entry {
	f := e.entry(shard.KindFile)
	if target, ok := strings.CutPrefix(data, "@"); ok {
		f.Kind, f.Target = shard.KindSymlink, target
	} else {
		f.Content = must(e.src.PutChunk([]byte(data)))
	}
	f.Git, f.Writer, f.MTime = gitobj.ID(gitobj.Blob, []byte(data)), e.writer, shard.Time{Sec: e.now}
	return f
}

func (e *editor) write(path, data string) {
	f := e.file(data)
	if old := e.get(path); old != nil && old.Kind == f.Kind {
		f.ID, f.Mode, f.Xattrs, f.Conflict = old.ID, old.Mode, old.Xattrs, old.Conflict
	}
	e.set(path, &f)
}

func (e *editor) move(from, to string) {
	moved := *e.get(from)
	moved.Conflict = nil
	e.set(from, nil)
	e.set(to, &moved)
}

// walk calls fn for every entry at or below dir, parents first.
func (w *world) walk(dir *shard.Entry, fn func(path string, e *shard.Entry)) {
	err := w.src.DiffAll(w.t.Context(), digest.Hash{}, dir.Listing, func(path string, _, e *shard.Entry) error {
		fn(path, e)
		return nil
	})
	if err != nil {
		w.t.Fatal(err)
	}
}
