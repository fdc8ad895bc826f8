package test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
)

// publication is what xetfs publish reports.
type publication struct {
	Link, ID string
	Sequence int64
	Torrent  struct {
		InfoHash string `json:"info_hash"`
	}
}

func (d *device) publish(flags ...string) publication {
	d.t.Helper()
	return decode[publication](d, append([]string{"publish", d.dir}, flags...)...)
}

// addr returns the first peer that the link names.
func (p publication) addr() string {
	_, peers, _ := strings.Cut(p.Link, "&peers=")
	return strings.Split(peers, ",")[0]
}

// bare returns the link without its peers.
func (p publication) bare() string {
	link, _, _ := strings.Cut(p.Link, "&peers=")
	return link
}

// beside returns a path outside the mount.
func (d *device) beside(name string) string { return filepath.Join(filepath.Dir(d.dir), name) }

// at returns the same device with another folder.
func (d *device) at(name string) *device {
	other := *d
	other.dir = d.beside(name)
	return &other
}

var ownAddresses atomic.Uint32

// steady gives the device a loopback address of its own. No other test can then take
// its port while it is stopped, so its link stays good.
func (d *device) steady() *device {
	d.env = append(d.env, fmt.Sprintf("XETFS_LISTEN=127.77.%d.%d:0", os.Getpid()%250, 1+ownAddresses.Add(1)%250))
	return d
}

// rot flips a bit wherever the stopped device's store has mark.
func (d *device) rot(mark []byte) {
	d.t.Helper()
	found := false
	must(d.t, filepath.WalkDir(filepath.Join(d.home, "store"), func(path string, e fs.DirEntry, err error) error {
		if err != nil || e.IsDir() || e.Name() == "BALLAST" {
			return err
		}
		data, err := os.ReadFile(path)
		if i := bytes.Index(data, mark); i >= 0 {
			data[i], found = ^data[i], true
			err = os.WriteFile(path, data, 0o600)
		}
		return err
	}))
	if !found {
		d.t.Fatal("the store does not have those bytes")
	}
}

func (d *device) warns(text string) {
	d.t.Helper()
	eventually(d.t, "the warning "+text, func() bool { return strings.Contains(strings.Join(d.status().Warnings, "\n"), text) })
}

func TestALinkMountsLazilyFollowsItsOwnerAndIsServedOn(t *testing.T) {
	t.Parallel()
	a, big := newDevice(t, "a").steady().mount(), noise(1, 4<<20)
	a.write("big", big)
	a.put("d/note", "one")
	a.sh("ln -s d/note link; chmod 755 big; mkdir -p empty sub/.git")
	pub := a.publish()
	b := newDevice(t, "b").mount("--join", " '"+strings.Replace(pub.Link, pub.ID, strings.ToUpper(pub.ID[:30])+"\n  "+pub.ID[30:], 1)+"'\n")

	const listing = "find . -name .git -prune -o -printf '%p %y %m %T@ %l\n' | sort"
	if got, want := b.sh(listing), a.sh(listing); got != want || b.sh("ls -A sub; test ! -e .git") != "" {
		t.Fatalf("b lists\n%s\nand a\n%s", got, want)
	}
	if b.expectText("link", "one"); b.status().FetchedBytes != 3 {
		t.Fatalf("reading 3 bytes fetched %d", b.status().FetchedBytes)
	}
	if err := os.WriteFile(b.path("new"), nil, 0o644); !errors.Is(err, syscall.EROFS) {
		t.Fatalf("a write gives %v", err)
	}
	b.refuses(1, "read-only mount", "invite", b.dir)
	b.expect("big", big)

	edited := slices.Concat(big[:1<<20], []byte("inserted"), big[1<<20:])
	a.write("big", edited)
	a.sh("mv d e")
	b.await("big", edited)
	b.await("e/note", []byte("one"))
	if s := b.status(); s.FetchedBytes > int64(len(big))+400<<10 || s.LocalBytes != s.Size {
		t.Fatalf("after a small edit: %+v", s)
	}

	// The link and the publication outlive a restart, and a kill.
	b.run("pin", b.path("big"))
	a.run("stop")
	b.kill()
	b.mount().expect("big", edited)
	a.mount().put("later", "two")
	if b.await("later", []byte("two")); a.publish().Link != pub.Link {
		t.Fatal("the link has changed")
	}
	b.run("pin", b.dir)
	b.sync()
	var addrOfB string
	eventually(t, "b in a's ut_pex", func() bool {
		p, err := dialPlain(t, pub.addr(), pub.ID)
		must(t, err)
		defer func() { _ = p.conn.Close() }()
		if p.version(); len(p.pex) > 0 && len(p.pex[0].dict["added"].text) == 6 {
			port := p.pex[0].dict["added"].text[4:]
			addrOfB = "127.0.0.1:" + strconv.Itoa(int(port[0])<<8|int(port[1]))
		}
		return addrOfB != ""
	})
	c := newDevice(t, "c").fast().mount("--join", pub.Link)
	eventually(t, "c to meet b", func() bool {
		return slices.ContainsFunc(c.status().Peers, func(p peer) bool { return p.Name == addrOfB })
	})

	a.run("unpublish", a.dir)
	if !maps.Equal(c.files(), a.files()) {
		t.Fatal("b did not serve the folder on")
	}
	p, err := dialPlain(t, addrOfB, pub.ID)
	must(t, err)
	if _, xet := p.tonic(); !maps.Equal(p.download(xet), a.files()) {
		t.Fatal("b did not serve the .tonic on")
	}
	b.run("stop")
	c.run("forget", c.dir)
	c.refuses(1, "does not serve this folder", "mount", "--join", pub.Link, c.dir)
	if a.refuses(1, "not published", "unpublish", a.dir); a.publish().ID == pub.ID || c.stats().Unique != 0 {
		t.Fatal("something of the publication is left")
	}
}

func TestASecondPublicationMovesOnlyWhatIsNew(t *testing.T) {
	t.Parallel()
	a, data, private := newDevice(t, "a").fast().mount(), noise(1, 9<<20), noise(3, 100<<10)
	second := a.at("second").mount()
	a.write("f", data)
	second.write("g", slices.Concat(noise(2, 1<<20), data))
	second.write("known", private)
	b := newDevice(t, "b").fast().mount("--join", a.publish().Link)
	b.at("private").mount().write("known", private)
	b.expect("f", data)

	// Its scope lends although it is not mounted.
	b.run("stop")
	b = b.at("second").mount("--join", second.publish().Link)
	b.expect("g", second.read("g"))
	before := b.status().FetchedBytes
	if moved := b.stats().Received; moved > 10<<20*15/100 {
		t.Errorf("%d bytes moved", moved)
	}
	// A stranger who names a private chunk must not get it served.
	if b.expect("known", private); b.status().FetchedBytes-before != int64(len(private)) {
		t.Error("a publication took chunks from a private folder")
	}
}

func TestForgedAndReplayedVersionsAreRefused(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").fast().mount()
	a.put("f", "old")
	pub := a.publish("--tonic", a.beside("old.tonic"))
	stranger := a.at("other").mount()
	stranger.publish("--tonic", a.beside("other.tonic"))
	read := func(name string) []byte { data, err := os.ReadFile(a.beside(name)); must(t, err); return data }
	old, none := read("old.tonic"), func([]byte) []byte { return nil }
	a.put("f", "new")
	a.sync()

	b := newDevice(t, "b").configure(`fetch_timeout = "20s"`)
	forged := bytes.Replace(old, []byte("sequencei1e"), []byte("sequencei9e"), 1)
	b.refuses(1, "signature is wrong", "mount", "--join", pub.bare(), "--peer", servePlain(t, pub.ID, forged, none), b.dir)
	b.refuses(1, "does not match the link", "mount", "--join", pub.bare(), "--peer", servePlain(t, pub.ID, read("other.tonic"), none), b.dir)
	b.refuses(1, "64 hex digits", "mount", "--join", pub.Link[:60], b.dir)
	a.refuses(1, "publishes that folder itself", "mount", "--join", pub.Link, a.beside("own"))
	for want, data := range map[string][]byte{
		"signature is wrong": bytes.ReplaceAll(old, []byte("1:f"), []byte("1:g")), "truncated": old[:len(old)-40],
		"nested": slices.Concat([]byte("d1:a"), bytes.Repeat([]byte("l"), 1<<20)), "unsafe": []byte("d3:xetd5:filesld4:path4:../x4:sizei0eeeee"),
	} {
		must(t, os.WriteFile(a.beside("bad.tonic"), data, 0o644))
		b.refuses(1, want, "inspect", a.beside("bad.tonic"))
		b.refuses(1, want, "mount", "--join", a.beside("bad.tonic"), b.dir)
	}

	// A file of an older version is a good start, but no way back.
	b.mount("--join", a.beside("old.tonic")).await("f", []byte("new"))
	b.run("unmount", b.dir)
	b.refuses(1, "older than version", "mount", "--join", a.beside("old.tonic"), b.dir)
	a.run("stop")
	b.mount("--peer", servePlain(t, pub.ID, old, none)).warns("older than version")
	b.sync()
	b.expectText("f", "new")
}

func TestAPeerOfAnotherProgramSuppliesChunksAndALiarDoesNot(t *testing.T) {
	t.Parallel()
	a, data := newDevice(t, "a").fast().mount(), noise(1, 200<<10)
	a.write("f", data)
	pub := a.publish()
	origin, err := dialPlain(t, pub.addr(), pub.ID)
	must(t, err)
	file, xet := origin.tonic()
	origin.download(xet)
	// A shard names others by their hashes, at no fixed place.
	for queue := [][]byte{xet["about"].dict["root_shard"].text}; len(queue) > 0; queue = queue[1:] {
		for i := 0; i+32 <= len(queue[0]); i++ {
			if _, shard := origin.chunk(queue[0][i:][:32]); bytes.HasPrefix(shard, []byte("SHAR")) {
				queue = append(queue, shard)
			}
		}
	}
	a.run("stop")
	liar := servePlain(t, pub.ID, file, func([]byte) []byte { return []byte("not that chunk") })
	honest := servePlain(t, pub.ID, file, func(hash []byte) []byte { return origin.seen[string(hash)] })
	newDevice(t, "b").mount("--join", pub.bare(), "--peer", liar, "--peer", honest).expect("f", data)
}

func TestAReaderKeepsAndFreesWhatItIsTold(t *testing.T) {
	t.Parallel()
	a, kept, freed := newDevice(t, "a").fast().steady().mount(), noise(1, 1<<20), noise(2, 1<<20)
	a.write("kept", kept)
	a.write("freed", freed)
	b := newDevice(t, "b").mount("--join", a.publish().Link)
	b.run("pin", b.path("kept"))
	b.expect("freed", freed)
	type eviction struct {
		Evicted  int `json:"evicted_bytes"`
		OnlyHere int `json:"only_here_bytes"`
		Pinned   int `json:"pinned_bytes"`
	}
	if got := decode[eviction](b, "evict", b.dir); got != (eviction{1 << 20, 0, 1 << 20}) {
		t.Fatalf("got %+v", got)
	}

	kept = noise(3, 1<<20)
	a.write("kept", kept)
	a.sync()
	b.sync()
	eventually(t, "the pin's new content", func() bool { return b.status().LocalBytes == 1<<20 })
	for _, d := range []*device{a, b} {
		d.run("cleanup", "--max-age-days", "0")
	}
	if a.stats().Unique != 2<<20 || b.stats().Unique != 1<<20 {
		t.Fatalf("after a cleanup a has %+v, and b %+v", a.stats(), b.stats())
	}

	a.run("disable")
	b.run("unpin", b.dir)
	if out, _ := b.try("evict", b.dir); b.status().LocalBytes != 1<<20 {
		t.Fatalf("the last known copy was evicted: %s", out)
	}
	b.expect("kept", kept)
	b.run("disable")
	b.run("stop")
	if _, err := os.ReadFile(b.mount().path("freed")); !errors.Is(err, syscall.EIO) {
		t.Fatalf("with no peer a read gives %v", err)
	}
	a.run("enable")
	b.run("stop")
	b.configure(`cache_limit = "512KiB"`).run("enable")
	b.mount().expect("freed", freed)
	eventually(t, "the cache to shrink", func() bool { return b.status().LocalBytes <= 600<<10 })
}

func TestOnlyAnAdminPublishesAndOnlyWhatIsAccepted(t *testing.T) {
	t.Parallel()
	group := modesGroup(t, "a", "voter")
	a, voter, data := group[0], group[1], noise(1, 1<<20)
	modesSet(a, "consensus")
	voter.write("d/theirs", data)
	voter.sync()
	a.sync()
	voter.refuses(1, "admin", "publish", voter.dir)
	a.refuses(1, "whole folder", "publish", a.path("d"))
	reader := newDevice(t, "reader").fast().mount("--join", a.publish().Link)

	modesCut(a, voter)
	reader.expect("d/theirs", data)
	a.put("proposed", "text")
	a.publish()
	reader.sync()
	modesLacks("proposed", reader)
	voter.run("enable")
	reader.await("proposed", []byte("text"))
}

func TestAnOwnerRestoredFromABackupOvertakesItsOwnVersions(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").fast().steady().mount()
	b := newDevice(t, "b").fast().mount("--join", a.publish().Link)
	a.run("stop")
	a.sh("cp -a ../home ../backup")
	a.mount()
	for _, text := range []string{"one", "two", "three"} {
		a.put("lost", text)
		b.await("lost", []byte(text))
	}
	a.run("stop")
	a.sh("rm -r ../home; mv ../backup ../home")
	a.mount().put("f", "after the restore")
	b.await("f", []byte("after the restore"))
}
