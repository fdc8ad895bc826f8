package folder

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/xetfs/xetfs/fs/tree"
	"github.com/xetfs/xetfs/gitref"
	"github.com/xetfs/xetfs/internal/ignore"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/gitobj"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
	"github.com/xetfs/xetfs/sync/merge"
)

// Imported says what became of the files beneath a mount point.
type Imported struct {
	Files     int64 `json:"files"`
	Bytes     int64 `json:"bytes"`
	Conflicts int64 `json:"conflicts"`
	Removed   int64 `json:"removed"`
	// Skipped holds a sentence for each of the first entries that were left out.
	Skipped []string `json:"skipped"`
}

type pass uint8

const (
	rulesPass pass = iota
	syncedPass
	ignoredPass
)

// importer reads a directory on another filesystem into the tree. A table
// remembers each entry's size and times, so that only changes are read next time.
type importer struct {
	*Folder
	result   Imported
	root     string
	seen     store.Table
	rows     []store.Row
	progress Progress
	read     int64
	disk     uint64 // the device number of root

	// The rules come first, then what they let through, then what they ignore.
	pass     pass
	src      *shardtree.Source
	rules    *ignore.Rules // of the directory itself, which hold beside the folder's
	newRules bool
	unruled  error           // why the folder's are unknown
	ignored  map[string]bool // true for a path that is left to the last pass, false for a directory above one
}

// Import adds what is new or changed in dir since the last import. Where the folder
// has other content under that name, it makes a conflict copy. It deletes nothing
// from the folder. With move, it then removes from dir what the folder holds.
func (f *Folder) Import(ctx context.Context, dir string, move bool, progress Progress) (Imported, error) {
	im := &importer{Folder: f, root: dir, seen: f.scope.Table("beneath"), progress: progress, src: f.src, ignored: make(map[string]bool)}
	info, err := os.Stat(dir)
	if err != nil {
		return im.result, err
	}
	im.disk = diskOf(info)
	// A cleanup must not start between storing a chunk and putting it in the tree.
	f.tidier.mu.Lock()
	for ; err == nil && im.pass < ignoredPass; im.pass++ {
		err = im.importSynced(ctx)
	}
	if err == nil && len(im.ignored) > 0 {
		err = im.importIgnored(ctx)
	}
	f.tidier.mu.Unlock()
	if err == nil && len(im.rows) > 0 {
		if err = errors.Join(f.commit(ctx, ""), f.tree.Sync()); err == nil {
			err = im.seen.Write(im.rows...)
		}
	}
	if err == nil && move {
		var w tree.Whole
		if w, err = f.tree.Whole(ctx); err == nil {
			im.src = w.Source
			err = im.remove(ctx, "", &w.Top)
		}
	}
	return im.result, err
}

func (im *importer) importSynced(ctx context.Context) error {
	before, err := im.tree.Fold(ctx)
	if err != nil {
		return err
	}
	// The rules that were read last hold for as long as no peer has the present ones.
	brief, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	if items, _ := os.ReadDir(im.root); im.pass == syncedPass && len(items) > 0 {
		if err := im.tree.LoadRules(brief); err != nil && im.tree.Rules().String() == ignore.Parse(nil).String() {
			im.unruled = fmt.Errorf("cannot import files until a member supplies %s: %w", ignore.File, err)
		}
		im.rules = im.rulesBeneath()
	}
	after, err := im.dir(ctx, "", before)
	if err != nil || after.Equal(&before) {
		return err
	}
	return im.edit(ctx, func(working shard.Entry) (shard.Entry, error) {
		return merge.Trees(ctx, im.src.Local(), before, working, after, merge.Policy{})
	})
}

// rulesBeneath returns the directory's rules, unless an earlier import took them.
func (im *importer) rulesBeneath() *ignore.Rules {
	full := filepath.Join(im.root, ignore.File)
	if info, err := os.Lstat(full); im.newRules && err == nil && info.Mode().IsRegular() {
		text, _ := os.ReadFile(full) // the first pass has reported a failure
		return ignore.Parse(text)
	}
	return nil
}

func (im *importer) importIgnored(ctx context.Context) error {
	// No peer's change may move the synced entries meanwhile.
	im.step.Lock()
	defer im.step.Unlock()
	before, err := im.tree.Whole(ctx)
	if err != nil {
		return err
	}
	im.src = before.Source
	after, err := im.dir(ctx, "", before.Top)
	if err != nil || after.Equal(&before.Top) {
		return err
	}
	return im.tree.ReplaceUnsynced(ctx, before.Top, after)
}

// takes reports whether the present pass imports an entry, for which the folder has there.
func (im *importer) takes(at string, isDir bool, there *shard.Entry) bool {
	switch {
	case im.pass == rulesPass || at == ignore.File:
		return im.pass == rulesPass && at == ignore.File
	case im.pass == ignoredPass:
		for above := path.Dir(at); above != "."; above = path.Dir(above) {
			if im.ignored[above] {
				return true
			}
		}
		_, listed := im.ignored[at]
		return listed
	case there != nil || !im.tree.Rules().Match(at, isDir) && (im.rules == nil || !im.rules.Match(at, isDir)):
		return true
	}
	for im.ignored[at] = true; path.Dir(at) != "."; im.ignored[at] = false {
		at = path.Dir(at)
	}
	return false
}

func diskOf(info fs.FileInfo) uint64 {
	return uint64(info.Sys().(*syscall.Stat_t).Dev) //nolint:unconvert // its type depends on the platform
}

func (im *importer) skip(at string, why error) {
	if e, ok := errors.AsType[*fs.PathError](why); ok {
		why = e.Err
	}
	if text := fmt.Sprintf("%s: %v", gitref.Printable(at), why); len(im.result.Skipped) < 100 && !slices.Contains(im.result.Skipped, text) {
		im.result.Skipped = append(im.result.Skipped, text)
	}
}

func (im *importer) row(at string, info fs.FileInfo) store.Row {
	key := sha256.Sum256([]byte(filepath.Join(im.root, at)))
	if info.IsDir() {
		return store.Row{Key: key[:], Value: []byte{0}}
	}
	value := binary.AppendVarint([]byte{1}, info.Size())
	return store.Row{Key: key[:], Value: shard.TimeOf(info.ModTime()).Append(value)}
}

// dir returns the folder's directory d with what the one at that path beneath adds.
func (im *importer) dir(ctx context.Context, at string, d shard.Entry) (shard.Entry, error) {
	items, err := os.ReadDir(filepath.Join(im.root, at))
	if err != nil {
		im.skip(at, err)
	}
	var changes []shardtree.Change
	for _, item := range items {
		name := path.Join(at, item.Name())
		info, err := item.Info()
		switch {
		case err != nil:
			im.skip(name, err)
		case slices.Contains(im.reserved(), name):
			im.skip(name, errors.New("xetfs uses that name"))
		case diskOf(info) != im.disk && info.IsDir():
			im.skip(name, errors.New("it is another filesystem"))
		case info.Mode().Type()&^(fs.ModeDir|fs.ModeSymlink) != 0:
			im.skip(name, errors.New("it is a special file"))
		default:
			e, err := im.entry(ctx, name, info, &d)
			if err != nil {
				return d, err
			}
			if e != nil && !slices.ContainsFunc(changes[max(0, len(changes)-1):], func(c shardtree.Change) bool { return c.Name == e.Name }) {
				changes = append(changes, shardtree.Change{Name: e.Name, Entry: e})
			}
		}
	}
	return im.src.Edit(ctx, d, changes)
}

// entry returns what to put in parent for the entry beneath at a path, or nil.
func (im *importer) entry(ctx context.Context, at string, info fs.FileInfo, parent *shard.Entry) (*shard.Entry, error) {
	row := im.row(at, info)
	last, err := im.seen.Get(row.Key)
	known := bytes.Equal(last, row.Value)
	if err != nil || known && !info.IsDir() {
		return nil, err
	}
	there, err := im.src.Lookup(ctx, parent.Listing, info.Name())
	if err != nil || !im.takes(at, info.IsDir(), there) {
		return nil, err
	}
	if im.newRules = im.newRules || at == ignore.File; there == nil && im.unruled != nil {
		return nil, im.unruled
	}
	full := filepath.Join(im.root, at)
	e := tree.NewDir()
	switch {
	case info.IsDir() && there != nil && there.Kind == shard.KindDir:
		e, err = im.dir(ctx, at, *there)
		im.rows = append(im.rows, row)
		return &e, err
	case info.IsDir():
		if e, err = im.dir(ctx, at, e); err == nil && known && e.Listing.IsZero() {
			return nil, nil // it was deleted from the folder
		}
	case info.Mode().IsRegular():
		e, err = im.file(ctx, full, info)
	default:
		e = shard.Entry{ID: ident.NewNode(), Kind: shard.KindSymlink, Writer: im.name()}
		e.Target, err = os.Readlink(full)
		e.Git = gitobj.ID(gitobj.Blob, []byte(e.Target))
	}
	if failed, ok := errors.AsType[*fs.PathError](err); ok && failed.Path == full {
		im.skip(at, err)
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	im.rows = append(im.rows, row)
	e.Name, e.MTime, e.Xattrs = info.Name(), shard.TimeOf(info.ModTime()), readXattrs(full)
	e.Mode = uint16(info.Sys().(*syscall.Stat_t).Mode & shard.ModeBits)
	if !info.IsDir() {
		im.result.Files, im.result.Bytes = im.result.Files+1, im.result.Bytes+e.Content.Size
	}
	return im.beside(ctx, parent, &e, there)
}

// beside returns e under a name that is free in parent and beneath, or nil if the
// folder has its content there already.
func (im *importer) beside(ctx context.Context, parent, e, there *shard.Entry) (_ *shard.Entry, err error) {
	placed := *e
	for attempt := 0; there != nil && err == nil; attempt++ {
		if there.SameData(e) || there.Kind == e.Kind && there.Git == e.Git && e.Kind != shard.KindDir {
			return nil, nil
		}
		if placed = e.ConflictCopy(e.Name, shard.Content{}, attempt); e.Kind == shard.KindDir {
			placed.Conflict = nil
		}
		there, err = im.src.Lookup(ctx, parent.Listing, placed.Name)
	}
	if placed.Name != e.Name {
		im.result.Conflicts++
	}
	return &placed, err
}

func (im *importer) file(ctx context.Context, full string, info fs.FileInfo) (shard.Entry, error) {
	file, err := os.OpenFile(full, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
	if err != nil {
		return shard.Entry{}, err
	}
	defer func() { _ = file.Close() }()
	sparse := info.Sys().(*syscall.Stat_t).Blocks*512 < info.Size()/2
	return im.tree.Ingest(ctx, io.TeeReader(file, im), sparse, im.pass == ignoredPass)
}

// Write counts what has been read.
func (im *importer) Write(p []byte) (int, error) {
	im.read += int64(len(p))
	im.progress(im.read, 0)
	return len(p), nil
}

func readXattrs(full string) (xattrs []shard.Xattr) {
	if n, _ := unix.Llistxattr(full, nil); n <= 0 {
		return nil
	}
	buf := make([]byte, 64<<10)
	n, _ := unix.Llistxattr(full, buf)
	size := 0
	for _, name := range slices.Sorted(strings.SplitSeq(string(buf[:max(n, 0)]), "\x00")) {
		if n, err := unix.Lgetxattr(full, name, buf); err == nil && strings.HasPrefix(name, shard.XattrPrefix) {
			x := shard.Xattr{Name: name, Value: string(buf[:n])}
			if size += x.Size(); size <= shard.MaxXattrBytes {
				xattrs = append(xattrs, x)
			}
		}
	}
	return xattrs
}
