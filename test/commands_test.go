package test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/xetfs/xetfs/internal/vectors"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/xorb"
)

func TestBadMountPointsAreRefused(t *testing.T) {
	a := newDevice(t, "a").mount()
	a.put("f", "kept")
	file := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(file, nil, 0o644))
	a.refuses(1, "is a file", "mount", file)
	a.refuses(1, "already mounted", "mount", a.dir)
	a.refuses(1, "overlaps the mounted folder", "mount", a.path("inside"))
	a.refuses(1, "xetfs's own state", "mount", filepath.Dir(a.home))
	a.refuses(1, "xetfs's own state", "mount", filepath.Join(a.home, "store"))
	a.refuses(1, "already running", "mount", "--foreground", t.TempDir())
	newDevice(t, "other").refuses(1, "already mounted", "mount", a.dir)
	a.expectText("f", "kept")
}

func TestMissingFUSEIsNamed(t *testing.T) {
	t.Parallel()
	needRoot(t)
	a := newDevice(t, "a")
	_, err := a.exec("unshare", "-m", "sh", "-c", `mount -t tmpfs none /dev && mknod -m 666 /dev/null c 1 3 && exec "$0" mount "$1"`, a.program, a.dir)
	if err == nil || !strings.Contains(err.Error(), "FUSE is missing") {
		t.Errorf("mount without /dev/fuse: %v", err)
	}
}

func TestWrongUsageExitsWithTwo(t *testing.T) {
	a := newDevice(t, "a")
	for _, args := range [][]string{
		{"nonsense"}, {"mount"}, {"mount", a.dir, "--hash", "md5"}, {"mount", a.dir, "--keep", "some"}, {"mount", a.dir, "--peer", "nowhere"},
		{"invite", "--role", "boss"}, {"sync", "--timeout", "soon"}, {"commit"}, {"cleanup", "--max-age-days", "-1"},
	} {
		a.refuses(2, "--help", args...)
	}
	a.refuses(1, "not in a mounted folder", "status", a.dir)
	a.refuses(1, "not in a mounted folder", "unmount", a.dir)
	a.run("stop")
}

func TestBadSettingsAreNamed(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").configure("git_auto_commit = true", "cache_limt = 5")
	a.refuses(1, `line 2: unknown key "cache_limt"`, "mount", a.dir)
	a.configure().env = []string{"XETFS_LISTEN=everywhere"}
	a.refuses(1, "XETFS_LISTEN", "mount", a.dir)
}

func TestNewerFormatsAreRefusedAndLeftAlone(t *testing.T) {
	a := newDevice(t, "a").mount()
	a.put("f", "kept")
	state := filepath.Join("folders", a.status().ID)
	a.run("stop")
	json := func(old []byte) []byte { return bytes.Replace(old, []byte(`"version": 1`), []byte(`"version": 2`), 1) }
	header := func(old []byte) []byte { return slices.Concat(old[:4], []byte{2}, old[5:]) }
	for name, newer := range map[string]func([]byte) []byte{
		"folders.json": json, state + "/notes.json": json, state + "/journal": header, state + "/members": header,
		"store/store.json": json,
	} {
		path := filepath.Join(a.home, name)
		old, err := os.ReadFile(path)
		must(t, errors.Join(err, os.WriteFile(path, newer(old), 0o600)))
		a.refuses(1, "needs a newer xetfs", "mount", a.dir)
		a.run("stop")
		if now, _ := os.ReadFile(path); !bytes.Equal(now, newer(old)) {
			t.Errorf("%s was changed", name)
		}
		must(t, os.WriteFile(path, old, 0o600))
	}
	a.mount().expectText("f", "kept")
}

func TestForegroundEndsWithItsLastFolder(t *testing.T) {
	a := newDevice(t, "a")
	ended := make(chan error, 1)
	go func() { _, err := a.try("mount", "--foreground", a.dir); ended <- err }()
	eventually(t, "the mount", func() bool { _, err := a.try("status", a.dir); return err == nil })
	a.put("f", "kept")
	a.sh(a.program + " unmount") // from inside, with no DIR
	must(t, <-ended)
	if items, _ := os.ReadDir(a.dir); len(items) > 0 {
		t.Errorf("still mounted: %v", items)
	}
	a.mount("--read-only").expectText("f", "kept")
	if err := os.WriteFile(a.path("g"), nil, 0o644); !errors.Is(err, syscall.EROFS) {
		t.Errorf("a write to a read-only mount: %v", err)
	}
}

func TestAFolderCanMoveToAnotherMountPoint(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").mount()
	a.put("f", "kept")
	id := a.status().ID
	a.run("unmount", a.dir)
	a.dir += " é moved"
	a.mount("--folder", id[:8]).expectText("f", "kept")
	all := decode[struct{ Folders []status }](a, "status")
	if len(all.Folders) != 1 || all.Folders[0].Path != a.dir || all.Folders[0].Mode != "best-effort" {
		t.Errorf("status of all folders: %+v", all)
	}
	if got := a.sh("git log --format=%G? | sort -u"); got != "G" {
		t.Errorf("signatures: %q", got)
	}
}

func TestSHA256Folder(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").mount("--hash", "sha256")
	data := noise(1, 3<<20)
	a.write("large", data)
	a.sync()
	b := newDevice(t, "b").join(a)
	b.expect("large", data)
	b.sh("git fsck --strict")
	a.run("unmount", a.dir)
	a.refuses(1, "made with sha256", "mount", a.dir, "--hash", "blake3")
}

type inspected struct {
	Kind, Hash string
	Files      []struct {
		Path, Hash string
		Size       int64
	}
}

func TestInspectReadsTheVectors(t *testing.T) {
	a := newDevice(t, "a")
	type chunk struct {
		Hash string
		Size int
	}
	type xorbCase struct {
		File   string
		Hash   string `json:"xorb_hash"`
		Chunks []chunk
	}
	for _, v := range vectors.Cases[xorbCase](t, "xorb") {
		got := decode[struct {
			inspected
			Chunks []chunk
		}](a, "inspect", vectors.Path(t, "xorb", v.File))
		if got.Kind != "xorb" || got.Hash != v.Hash || !slices.Equal(got.Chunks, v.Chunks) {
			t.Errorf("%s: %+v", v.File, got)
		}
	}
	type shardCase struct {
		inspected
		File string
		Key  string `json:"hmac_key"`
	}
	for _, v := range vectors.Cases[shardCase](t, "shard") {
		path := vectors.Path(t, "shard", v.File)
		if got := decode[inspected](a, "inspect", path, "--hmac-key", v.Key); got.Kind != "shard" || !slices.Equal(got.Files, v.Files) {
			t.Errorf("%s: %+v", v.File, got)
		}
		a.refuses(1, "HMAC", "inspect", path, "--hmac-key", "00")
	}
}

func TestInspectRefusesDamage(t *testing.T) {
	a := newDevice(t, "a")
	b := xorb.NewBuilder(nil)
	b.Add(xorb.Chunk{Hash: digest.SHA256.Sum([]byte("data")), Size: 4, Payload: []byte("data")})
	good, path := b.Finish(), filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, good, 0o644))
	if out := a.run("inspect", path); !strings.Contains(out, "1 chunk, sha256\nMerkle root "+digest.SHA256.Sum([]byte("data")).String()) {
		t.Errorf("a SHA-256 xorb: %s", out)
	}
	for text, data := range map[string][]byte{
		"does not match its hash": bytes.Replace(good, []byte("data"), []byte("dada"), 1),
		"invalid xorb":            good[:len(good)-9],
		"unsafe":                  (&shard.Manifest{Files: []shard.ManifestFile{{Path: "../x"}}}).Encode(nil),
		"neither":                 nil,
	} {
		must(t, os.WriteFile(path, data, 0o644))
		a.refuses(1, text, "inspect", path)
	}
}

func TestQuickstart(t *testing.T) {
	a := newDevice(t, "a")
	for range 2 {
		if out, err := a.exec("../scripts/quickstart", a.dir); err != nil || !strings.Contains(out, "xetfs invite") {
			t.Fatalf("%v %s", err, out)
		}
	}
	a.put("hello.txt", "hello")
	a.sync()
	if got := a.sh("git log -1 --format=%s"); got != "Add hello.txt" {
		t.Errorf("git log: %q", got)
	}
}
