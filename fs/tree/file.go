package tree

import (
	"cmp"
	"context"
	"syscall"

	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
)

// File is an open file. It is safe for concurrent use.
type File struct {
	tree   *Tree
	node   *node
	writes bool
	ahead  readahead
}

// OpenFile opens a file, and empties it if truncate is set.
func (t *Tree) OpenFile(id NodeID, write, truncate bool) (*File, error) {
	if (write || truncate) && t.sealed.Load() {
		return nil, syscall.EROFS
	}
	var f *File
	err := t.read(noWait, func() error {
		n, err := t.reachable(id)
		if err == nil {
			f = t.open(n, write || truncate)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if truncate {
		_ = f.modify(func(d *draft) error { d.reset(0); return nil }, true) // it cannot fail
	}
	return f, nil
}

func (t *Tree) open(n *node, write bool) *File {
	if n.opens++; write {
		n.writers++
	}
	t.busy[n] = struct{}{}
	return &File{tree: t, node: n, writes: write}
}

// Writes reports whether f is open for writing.
func (f *File) Writes() bool { return f.writes }

// Create makes a file and opens it for writing. Until it is closed or fsynced,
// neither a version nor the journal has it. With no name, it is in no directory.
func (t *Tree) Create(ctx context.Context, dir NodeID, name string, spec Spec) (f *File, a Attr, err error) {
	err = t.changeName(ctx, func() error {
		p, err := t.vacancy(dir, name)
		if err != nil {
			return err
		}
		spec.Mode = spec.Mode&^syscall.S_IFMT | syscall.S_IFREG
		n, l, err := t.spawn(p, name, spec)
		if err != nil {
			return err
		}
		n.unpublished, n.private = true, l.unsynced
		n.draft, n.work = t.drafter(n.private).from(0), &work{mtime: n.entry.MTime}
		if name != "" {
			t.attach(n, l, n.entry.MTime)
		}
		f, a = t.open(n, true), t.ref(n)
		return nil
	})
	return f, a, err
}

// modify lets fn change the file's draft.
func (f *File) modify(fn func(*draft) error, bare bool) error {
	t, n := f.tree, f.node
	n.mu.Lock()
	defer n.mu.Unlock()
	d := n.draft
	if d == nil {
		t.mu.Lock()
		c, git, w := n.entry.Content, n.entry.Git, t.drafter(n.private)
		t.mu.Unlock()
		d = w.from(c.Size, whole(c))
		d.known, d.knownGit = c, git
	}
	if err := fn(d); err != nil {
		return err
	}
	d.unsaved = true
	t.mu.Lock()
	defer t.mu.Unlock()
	if n.draft == nil {
		n.draft, n.work, n.private = d, new(work), n.private || d.drafter == t.privateDrafts
	}
	w := n.work
	w.size, w.data, w.mtime, w.bare = d.size, d.data, now(), bare
	n.local.ctime = w.mtime
	return nil
}

func checkRange(off, n int64) error {
	if off < 0 || n < 0 || off > shard.MaxFileSize || n > shard.MaxFileSize-off {
		return syscall.EFBIG
	}
	return nil
}

// Write puts data at off. It fetches nothing.
func (f *File) Write(off int64, data []byte) error {
	if err := checkRange(off, int64(len(data))); err != nil {
		return err
	}
	if err := f.tree.scope.Admit(int64(len(data))); err != nil {
		return err
	}
	return f.modify(func(d *draft) error {
		err := d.makeRoom()
		if err == nil {
			d.write(off, data)
		}
		return err
	}, false)
}

// Truncate sets a file's length.
func (t *Tree) Truncate(ctx context.Context, id NodeID, size int64) error {
	if err := checkRange(0, size); err != nil {
		return err
	}
	f, err := t.OpenFile(id, true, false)
	if err != nil {
		return err
	}
	err = f.modify(func(d *draft) error { d.truncate(size); return nil }, false)
	return cmp.Or(err, f.Release(ctx))
}

// Allocate is fallocate. It makes [off, off+n) a hole if punch is set, and the
// file at least that long unless keepSize is. It reserves no space, but gives
// ENOSPC if the disk lacks it now.
func (f *File) Allocate(off, n int64, punch, keepSize bool) error {
	if err := checkRange(off, n); err != nil {
		return err
	}
	if space, err := f.tree.scope.Space(); err == nil && !punch && space.Room < n {
		return syscall.ENOSPC
	}
	if keepSize && !punch {
		return nil
	}
	return f.modify(func(d *draft) error {
		if punch {
			d.punch(off, off+n)
		}
		if !keepSize {
			d.size = max(d.size, off+n)
		}
		return nil
	}, false)
}

// Read fills dst from off, and returns less only at the end of the file.
func (f *File) Read(ctx context.Context, off int64, dst []byte) (int, error) {
	t := f.tree
	dst, stored := f.gather(off, dst)
	for _, p := range stored {
		buf := dst[p.off-off : p.end()-off]
		_, err := t.local.ReadAt(ctx, p.Content, p.From, buf)
		missed := err != nil
		if f.readAhead(p.Span, missed); missed {
			if _, err := t.opts.Source.ReadAt(ctx, p.Content, p.From, buf); err != nil {
				return 0, err
			}
		}
	}
	return len(dst), nil
}

// gather cuts dst to the file's end, fills in what is in memory, and returns the
// stored pieces that make up the rest.
func (f *File) gather(off int64, dst []byte) ([]byte, []piece) {
	f.node.mu.Lock()
	defer f.node.mu.Unlock()
	if d := f.node.draft; d != nil {
		dst = dst[:max(0, min(int64(len(dst)), d.size-off))]
		return dst, d.gather(off, dst)
	}
	c, _ := f.published()
	if dst = dst[:max(0, min(int64(len(dst)), c.Size-off))]; len(dst) == 0 {
		return dst, nil
	}
	return dst, []piece{segment{piece: whole(c)}.within(off, off+int64(len(dst))).piece}
}

func (f *File) published() (shard.Content, ident.Git) {
	f.tree.mu.Lock()
	defer f.tree.mu.Unlock()
	return f.node.entry.Content, f.node.entry.Git
}

// stored returns the file as stored pieces, with its length, and a content of it
// whose blob id is known.
func (f *File) stored() (pieces []piece, size int64, known shard.Content, git ident.Git, err error) {
	f.node.mu.Lock()
	defer f.node.mu.Unlock()
	if d := f.node.draft; d != nil {
		pieces, err = d.pieces()
		return pieces, d.size, d.known, d.knownGit, err
	}
	known, git = f.published()
	return []piece{whole(known)}, known.Size, known, git, nil
}

// CopyFrom puts up to n bytes of src, from srcOff, at off. It copies references to
// chunks, so it reads and fetches none. With an unsynced file it gives ENOTSUP.
func (f *File) CopyFrom(src *File, srcOff, off, n int64) (int64, error) {
	f.tree.copying.RLock()
	defer f.tree.copying.RUnlock()
	f.tree.mu.Lock()
	private := f.node.private || src.node.private
	f.tree.mu.Unlock()
	if private {
		return 0, syscall.ENOTSUP
	}
	pieces, size, known, git, err := src.stored()
	if n = min(n, size-srcOff); err != nil || n <= 0 {
		return 0, err
	}
	if err := cmp.Or(checkRange(off, n), f.tree.scope.Admit(entryCost)); err != nil {
		return 0, err
	}
	return n, f.modify(func(d *draft) error {
		d.punch(off, off+n)
		for _, p := range pieces {
			if p.off < srcOff+n && p.end() > srcOff {
				p = segment{piece: p}.within(srcOff, srcOff+n).piece
				p.off += off - srcOff
				d.paste(p)
			}
		}
		d.size, d.known, d.knownGit = max(d.size, off+n), known, git
		return nil
	}, false)
}

// Seek returns the first offset from off that lies in a hole, or in data if hole
// is false. The end of the file counts as a hole.
func (f *File) Seek(ctx context.Context, off int64, hole bool) (int64, error) {
	segments, size := f.segmentsFrom(off)
	if off < 0 || off >= size {
		return 0, syscall.ENXIO
	}
	for _, s := range segments {
		if s = s.within(off, size); hole && s.off > off {
			return off, nil
		}
		found, err := f.tree.opts.Source.Seek(ctx, s.Content, s.From, s.To, hole)
		if err != nil || found < s.To {
			return s.off + found - s.From, err
		}
		off = s.end()
	}
	if !hole {
		return 0, syscall.ENXIO
	}
	return off, nil
}

func (f *File) segmentsFrom(off int64) (segments []segment, size int64) {
	f.node.mu.Lock()
	defer f.node.mu.Unlock()
	if d := f.node.draft; d != nil {
		return d.overlap(off, d.size), d.size
	}
	c, _ := f.published()
	return []segment{{piece: whole(c)}}, c.Size
}

// Flush is close: what was written then survives a kill of the daemon.
func (f *File) Flush(ctx context.Context) error {
	t, n := f.tree, f.node
	n.mu.Lock()
	defer n.mu.Unlock()
	t.mu.Lock()
	skip := !f.writes || n.work == nil || n.work.bare || len(n.links) == 0 && n.stray == ""
	t.mu.Unlock()
	if skip {
		return nil
	}
	return t.save(ctx, n, false)
}

// Sync is fsync: what was written is published, and survives power loss.
func (f *File) Sync(ctx context.Context) error {
	if err := f.tree.publishNow(ctx, f.node.id); err != nil {
		return err
	}
	return f.tree.Sync()
}

// Release ends the use of f. If it was the last writer, the file is published.
func (f *File) Release(ctx context.Context) error {
	t, n := f.tree, f.node
	f.ahead.end()
	n.mu.Lock()
	defer n.mu.Unlock()
	t.mu.Lock()
	if n.opens = max(0, n.opens-1); f.writes {
		n.writers = max(0, n.writers-1)
	}
	t.mu.Unlock()
	return t.conclude(ctx, n)
}
