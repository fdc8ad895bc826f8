package store

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// rig is a store with two folders.
type rig struct {
	*Store
	t    *testing.T
	dir  string
	a, b *Scope
}

var quiet = slog.New(slog.DiscardHandler)

func openRig(t *testing.T, dir string) *rig {
	t.Helper()
	s, err := Open(Options{Dir: dir}, quiet)
	check(t, err)
	r := &rig{Store: s, t: t, dir: dir, a: must(s.Scope(ident.Folder{1}, digest.BLAKE3)), b: must(s.Scope(ident.Folder{2}, digest.BLAKE3))}
	t.Cleanup(r.close)
	return r
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	return openRig(t, t.TempDir())
}

func (r *rig) close() {
	if r.Store != nil {
		check(r.t, r.Close())
		r.Store = nil
	}
}

func (r *rig) reopen() *rig {
	r.close()
	return openRig(r.t, r.dir)
}

// killed returns a directory that holds what a kill would leave at this moment.
// All sealed xorbs must be committed. The copy is made again if Badger moved keys
// between its files meanwhile.
func (r *rig) killed() string {
	r.w.checkpointing.Lock()
	defer r.w.checkpointing.Unlock()
	manifest := func() []byte { return must(os.ReadFile(filepath.Join(r.dir, "index", "MANIFEST"))) }
	for {
		to, before := r.t.TempDir(), manifest()
		err := filepath.WalkDir(r.dir, func(path string, d fs.DirEntry, err error) error {
			target := filepath.Join(to, strings.TrimPrefix(path, r.dir))
			switch {
			case err != nil || d.Name() == "BALLAST":
				return err
			case d.IsDir():
				return os.MkdirAll(target, 0o700)
			}
			return copySparse(path, target)
		})
		if !errors.Is(err, fs.ErrNotExist) && bytes.Equal(before, manifest()) {
			check(r.t, err)
			return to
		}
	}
}

func copySparse(from, to string) error {
	src, err := os.Open(from)
	if err != nil {
		return err
	}
	dst := must(os.Create(to))
	defer func() { _ = src.Close() }()
	defer func() { _ = dst.Close() }()
	for end := int64(0); ; {
		start, err := src.Seek(end, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) {
			return dst.Truncate(must(src.Stat()).Size())
		}
		end = must(src.Seek(start, unix.SEEK_HOLE))
		must(io.Copy(io.NewOffsetWriter(dst, start), io.NewSectionReader(src, start, end-start)))
	}
}

// noise returns n chunks that do not compress. Five of them reach the value log.
func noise(seed byte, n int) [][]byte {
	source := rand.NewChaCha8([32]byte{seed})
	chunks := make([][]byte, n)
	for i := range chunks {
		chunks[i] = make([]byte, 40<<10)
		must(source.Read(chunks[i]))
	}
	return chunks
}

func hashOf(data []byte) digest.Hash { return digest.BLAKE3.Sum(data) }

func (r *rig) put(sc *Scope, chunks ...[]byte) {
	r.t.Helper()
	for _, c := range chunks {
		_, err := sc.Put(Content, c)
		check(r.t, err)
	}
}

func (r *rig) has(sc *Scope, chunks ...[]byte) {
	r.t.Helper()
	for i, c := range chunks {
		if got, err := sc.Read(sc.alg.Sum(c), nil); err != nil || !bytes.Equal(got, c) {
			r.t.Fatalf("chunk %d: read %d of %d bytes, %v", i, len(got), len(c), err)
		}
	}
}

func (r *rig) lacks(sc *Scope, want error, chunks ...[]byte) {
	r.t.Helper()
	for i, c := range chunks {
		if _, err := sc.Read(hashOf(c), nil); !errors.Is(err, want) || must(sc.Stat(hashOf(c))).Here {
			r.t.Fatalf("chunk %d: got %v, want %v and not Here", i, err, want)
		}
	}
}

// keepOnly sweeps all but chunks out of sc.
func (r *rig) keepOnly(sc *Scope, chunks ...[]byte) Tally {
	sw := must(sc.BeginSweep())
	defer sw.End()
	for _, c := range chunks {
		sw.Keep(hashOf(c))
	}
	return must(sw.Run(r.t.Context(), false))
}

// flip inverts the byte at offset from where needle lies in the files of dir that
// match pattern.
func flip(t *testing.T, dir, pattern string, needle []byte, offset int) {
	t.Helper()
	for _, path := range must(filepath.Glob(filepath.Join(dir, pattern))) {
		f := must(os.OpenFile(path, os.O_RDWR, 0))
		defer func() { _ = f.Close() }()
		data := must(io.ReadAll(io.LimitReader(f, 8<<20)))
		if at := bytes.Index(data, needle); at >= 0 {
			must(f.WriteAt([]byte{^data[at+offset]}, int64(at+offset)))
			return
		}
	}
	t.Fatalf("no %s holds the bytes to damage", pattern)
}
