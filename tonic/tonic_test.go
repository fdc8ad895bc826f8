package tonic

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/xetfs/xetfs/internal/vectors"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/cdc"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

type memory map[digest.Hash][]byte

func (m memory) Put(_ store.Kind, data []byte) (digest.Hash, error) {
	h := digest.BLAKE3.Sum(data)
	m[h] = bytes.Clone(data)
	return h, nil
}

func (m memory) Read(h digest.Hash, _ []byte) ([]byte, error) { return m[h], nil }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// sample returns a signed file that lists d/sparse and empty.
func sample(t testing.TB) []byte {
	src := shardtree.New(make(memory), nil)
	chunk, err := src.PutChunk([]byte("data"))
	must(t, err)
	sparse, err := src.Join([]shard.Content{chunk, shard.Hole(100), chunk})
	must(t, err)
	mkdir := func() shard.Entry { return shard.Entry{Kind: shard.KindDir} }
	top := mkdir()
	for path, e := range map[string]shard.Entry{
		"d/sparse": {Kind: shard.KindFile, Content: sparse}, "empty": {Kind: shard.KindFile}, "link": {Kind: shard.KindSymlink, Target: "d"},
	} {
		top, err = src.Graft(t.Context(), top, path, &e, mkdir)
		must(t, err)
	}
	h := Head{Name: "set", Sequence: 3, Hash: digest.BLAKE3, Chunking: cdc.Default(), Root: shard.EncodeRoot(&top), Commit: []byte("c"), Peers: []string{"a:1"}}
	var listing bytes.Buffer
	h.Listing.Digest, err = WriteListing(t.Context(), &listing, src, h.Hash, &top, h.Ref())
	must(t, err)
	signed, err := Sign(h, ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
	must(t, err)
	return slices.Concat(signed.Opening, listing.Bytes())
}

func TestWhatIsWrittenIsRead(t *testing.T) {
	file := sample(t)
	withUnknownKeys := slices.Concat([]byte("d1:a1:b"), file[1:len(file)-2], []byte("1:zi1eee"))
	for _, data := range [][]byte{file, withUnknownKeys} {
		got, err := Read(bytes.NewReader(data))
		must(t, err)
		if len(got.Files) != 2 || got.Files[0].Path != "d/sparse" || got.Files[0].Size != 108 || got.Chunks != 2 || got.Head.Sequence != 3 {
			t.Fatalf("got %+v", got)
		}
		head, err := ReadHead(file[:len(got.Head.Opening)])
		if must(t, err); !reflect.DeepEqual(head, got.Head) {
			t.Fatalf("the opening alone gives %+v", head)
		}
	}
}

func TestNoChangeOfASignedFileIsTakenAsSigned(t *testing.T) {
	file := sample(t)
	for i := range file {
		changed := bytes.Clone(file)
		changed[i] ^= 1
		if _, err := Read(bytes.NewReader(changed)); err == nil {
			t.Errorf("a change of byte %d was accepted", i)
		}
		if _, err := Read(bytes.NewReader(file[:i])); err == nil || !strings.Contains(err.Error(), "truncated") {
			t.Errorf("cut at byte %d: %v", i, err)
		}
	}
}

func TestBadFilesAreRefusedWithTheCause(t *testing.T) {
	files := func(paths ...string) string {
		text := "d3:xetd5:filesl"
		for _, p := range paths {
			text += "d4:path" + string(rune('0'+len(p))) + ":" + p + "4:sizei0ee"
		}
		return text + "eee"
	}
	for input, want := range map[string]string{
		files("/etc"):                  "unsafe",
		files("a/../b"):                "unsafe",
		files("a\x00"):                 "unsafe",
		files("a", "a"):                "twice",
		files("a", "a/b"):              "twice",
		"d3:xetd9:file_treed2:..deeee": "unsafe",
		"d3:xetd7:versioni2eee":        "newer xetfs",
		"d3:xetd7:git_ref999999999:":   "oversized",
		"d4:infod6:pieces0:ee":         "torrent",
		"de":                           "xet or an info",
		"d3:xetd9:file_tree" + strings.Repeat("d1:a", 10_000): "nested",
	} {
		if _, err := Read(strings.NewReader(input)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.50q: got %v, want %q", input, err, want)
		}
	}
}

func TestASmallTreeCannotSpellOutHugePaths(t *testing.T) {
	for want, key := range map[string]string{
		"nested":   strings.Repeat("a/", 300) + "a",
		"too long": strings.Repeat(strings.Repeat("a", 250)+"/", 240) + "a",
	} {
		data := fmt.Appendf(nil, "d3:xetd9:file_treed%d:%sd", len(key), key)
		for i := range 2000 {
			data = fmt.Appendf(data, "4:%04dd0:d4:sizei0eee", i)
		}
		if _, err := Read(bytes.NewReader(append(data, "eeee"...))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestFilesAndLinksOfCCBitTorrent(t *testing.T) {
	type vector struct {
		File, Link string
		Base32     string `json:"link_base32"`
		ID         ID     `json:"info_hash"`
		Decoded    struct {
			Info struct{ Name string }
			Mode string `json:"sync_mode"`
			Xet  struct {
				Files []struct {
					Path string      `json:"file_path"`
					Hash digest.Hash `json:"file_hash"`
					Size int64       `json:"total_size"`
				} `json:"file_metadata"`
			} `json:"xet_metadata"`
		}
	}
	for _, v := range vectors.Cases[vector](t, "tonic") {
		got, err := Read(bytes.NewReader(vectors.Read(t, "tonic", v.File)))
		must(t, err)
		var want []File
		for _, f := range v.Decoded.Xet.Files {
			want = append(want, File(f))
		}
		if got.Link.ID != v.ID || got.Link.Name != v.Decoded.Info.Name || got.Link.Mode != v.Decoded.Mode || !slices.Equal(got.Files, want) {
			t.Errorf("%s: got %+v", v.File, got)
		}
		link, err := ParseLink(v.Link)
		must(t, err)
		short, err := ParseLink(v.Base32)
		if must(t, err); link.ID != v.ID || short.ID != v.ID || link.Name != got.Link.Name || !slices.Equal(link.Refs, got.Link.Refs) {
			t.Errorf("%s: the links give %+v and %+v", v.File, link, short)
		}
	}
}

func TestAPastedLinkJustWorks(t *testing.T) {
	want := Link{ID: ID{0xab, 0xcd}, Name: "my data & more", Trackers: []string{"http://t/a?k=1&j=2"}, Peers: []string{"[::1]:7", "10.0.0.1:8"}}
	text := want.String()
	for _, pasted := range []string{
		text, ` "` + text + `" `, "<" + text + ">\r\n", "“" + text + "”", text[:40] + "\n  " + text[40:], "\ufeff" + text,
		strings.Replace(text, "abcd", "ABCD", 1), strings.Replace(text, "tonic?:xt=urn:xet", "TONIC:?XT=URN:XET", 1), strings.ReplaceAll(text, "&", "&amp;"),
	} {
		if got, err := ParseLink(pasted); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v", pasted, got, err)
		}
	}
	for _, bad := range []string{text[:50], "tonic?:dn=x", text + "&xt=urn:xet:" + ID{1}.String()} {
		if _, err := ParseLink(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(sample(f))
	f.Add([]byte("d4:infod5:filesld6:lengthi1e4:path3:a/bee4:name1:nee"))
	f.Fuzz(func(t *testing.T, data []byte) {
		head, _ := ReadHead(data)
		got, err := Read(bytes.NewReader(data))
		if err == nil && (got.Head != nil && head == nil || slices.ContainsFunc(got.Files, func(f File) bool { return !shard.ValidPath(f.Path) })) {
			t.Fatalf("accepted %+v", got)
		}
	})
}

func FuzzParseLink(f *testing.F) {
	f.Add(Link{Name: "a b", Peers: []string{"h:1"}, Trackers: []string{"udp://t:1"}}.String())
	f.Fuzz(func(t *testing.T, text string) {
		if l, err := ParseLink(text); err == nil && len(text) < maxLink/4 {
			if again, err := ParseLink(l.String()); err != nil || !reflect.DeepEqual(l, again) {
				t.Fatalf("%+v came back as %+v, %v", l, again, err)
			}
		}
	})
}
