package shard

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/xetfs/xetfs/internal/vectors"
	"github.com/xetfs/xetfs/store/digest"
)

func TestManifestVectors(t *testing.T) {
	type vector struct {
		File          string
		Key           vectors.Hex `json:"hmac_key"`
		Files         []ManifestFile
		Xorbs, Chunks []digest.Hash
	}
	for _, v := range vectors.Cases[vector](t, "shard") {
		data := vectors.Read(t, "shard", v.File)
		if want := (&Manifest{Files: v.Files, Xorbs: v.Xorbs, Chunks: v.Chunks}); !bytes.Equal(want.Encode(v.Key), data) {
			t.Errorf("%s is written differently", v.File)
		}
		m, err := DecodeManifest(data, v.Key)
		if err != nil || !bytes.Equal(m.Encode(v.Key), data) {
			t.Errorf("%s is read differently: %v", v.File, err)
		}
		if _, err := DecodeManifest(data, []byte("another key")); !errors.Is(err, ErrInvalid) {
			t.Errorf("%s under a wrong key: %v", v.File, err)
		}
	}
}

func TestUnsafePathsAreRefused(t *testing.T) {
	for _, paths := range [][]string{{"/etc/passwd"}, {"a/../b"}, {"a\x00"}, {""}, {"a//b"}, {"a", "a"}} {
		var m Manifest
		for _, p := range paths {
			m.Files = append(m.Files, ManifestFile{Path: p})
		}
		if _, err := DecodeManifest(m.Encode(nil), nil); err == nil {
			t.Errorf("%q accepted", paths)
		}
	}
}

func TestIllegalNamesAreRefused(t *testing.T) {
	for _, names := range [][]string{{".."}, {"."}, {"a/b"}, {""}, {"a\x00"}, {"b", "a"}, {"a", "a"}} {
		var d Dir
		for _, name := range names {
			d.Entries = append(d.Entries, Entry{Name: name, Kind: KindFile})
		}
		if _, err := DecodeDir(d.Encode()); !errors.Is(err, ErrInvalid) {
			t.Errorf("%q: %v", names, err)
		}
	}
}

func TestANewerVersionIsNamed(t *testing.T) {
	data := EncodeRoot(&Entry{Kind: KindDir})
	data[4]++
	if _, err := DecodeRoot(data); err == nil || !bytes.Contains([]byte(err.Error()), []byte("newer xetfs")) {
		t.Error(err)
	}
}

// Whatever decodes must encode to the same bytes, or equal trees could have two hashes.
func FuzzVersion2(f *testing.F) {
	f.Add(EncodeRoot(&Entry{Kind: KindDir, Mode: 0o755}))
	f.Add((&File{Parts: []Content{Hole(9), Chunk(digest.Hash{1}, 7)}}).Encode())
	f.Add((&Dir{Level: 1, Branches: []Branch{{Last: "z"}}}).Encode())
	f.Add((&Dir{Entries: []Entry{
		{Name: "a", Kind: KindFile, Xattrs: []Xattr{{"user.k", "v"}}, Conflict: &Conflict{Of: "b"}},
		{Name: "l", Kind: KindSymlink, Target: "a", MTime: Time{-5, 3}},
	}}).Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		again := data
		if d, err := DecodeDir(data); err == nil {
			again = d.Encode()
		} else if file, err := DecodeFile(data); err == nil {
			again = file.Encode()
		} else if top, err := DecodeRoot(data); err == nil {
			again = EncodeRoot(&top)
		}
		if !bytes.Equal(again, data) {
			t.Fatalf("%x is written as %x", data, again)
		}
	})
}

func FuzzManifest(f *testing.F) {
	f.Add((&Manifest{Files: []ManifestFile{{Path: "a/b", Size: 3, Xorbs: []digest.Hash{{1}}}}, Chunks: []digest.Hash{{2}}}).Encode(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := DecodeManifest(data, nil)
		if err != nil {
			return
		}
		again, err := DecodeManifest(m.Encode([]byte("k")), []byte("k"))
		if err != nil || len(again.Files) != len(m.Files) || !slices.Equal(again.Chunks, m.Chunks) {
			t.Fatalf("no round trip: %v", err)
		}
	})
}
