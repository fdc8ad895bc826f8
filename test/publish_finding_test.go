package test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/zeebo/blake3"
)

// findEachOther has b find a's folder by its id alone, and then find a file that a
// never gave it in c's folder.
func findEachOther(a, b, c *device) {
	data := noise(1, 1<<20)
	a.mount().write("f", data)
	a.put("note", "text")
	b.mount("--join", a.publish().bare()).expectText("note", "text")
	b.sync()
	a.run("stop")
	c.mount().write("other name", data)
	c.publish()
	b.expect("f", data)
}

func TestPublicationsAreFoundOnTheLAN(t *testing.T) {
	t.Parallel()
	l := newLAN(t)
	findEachOther(l.host("10.0.0.1/24").device("a"), l.host("10.0.0.2/24").device("b"), l.host("10.0.0.3/24").device("c"))
}

func TestPublicationsAreFoundInTheKademliaCAS(t *testing.T) {
	t.Parallel()
	addr, _ := newDevice(t, "server").fast().relay("--listen", "127.0.0.1:0")
	device := func(name string) *device { return newDevice(t, name).fast().configure(relays(addr)) }
	findEachOther(device("a"), device("b"), device("c"))
}

const dhtNode, dhtSetting = "127.0.0.1:6881", `mainline_dht = ["localhost:6881"]`

func TestPublicationsAreFoundInLibtorrentsDHT(t *testing.T) {
	t.Parallel()
	m := libtorrentMachine(t)
	m.serveLibtorrent("dht", dhtNode)
	b := m.onLoopback("b", dhtSetting)
	b.program = binary
	findEachOther(m.onLoopback("a", dhtSetting), b, m.onLoopback("c", dhtSetting))
}

func TestLibtorrentStoresAndReturnsSignedItems(t *testing.T) {
	t.Parallel()
	m := libtorrentMachine(t)
	m.serveLibtorrent("dht", dhtNode)
	a := m.onLoopback("a", dhtSetting).mount()
	a.put("f", "one")
	a.publish("--tonic", a.beside("old.tonic"))
	a.put("f", "two")
	pub, chunk := a.publish("--tonic", a.beside("new.tonic")), blake3.Sum256([]byte("two"))
	ref := decode[struct {
		Refs []string `json:"git_refs"`
	}](a, "inspect", a.beside("new.tonic")).Refs[0]

	// libtorrent gives an item out only if its signature is good.
	if got := m.libtorrent("item", "127.0.0.1:0", dhtNode, pub.ID, ref); !strings.Contains(got, fmt.Sprintf("seq=%d ", pub.Sequence)) {
		t.Errorf("the folder's item is %s", got)
	}
	seed := sha256.Sum256(append([]byte("xetfs chunk record 1\n"), chunk[:]...))
	key := hex.EncodeToString(ed25519.NewKeyFromSeed(seed[:])[ed25519.SeedSize:])
	if got := m.libtorrent("item", "127.0.0.1:0", dhtNode, key, "xet_chunk"); !strings.Contains(got, "ed25519_signature") {
		t.Errorf("the chunk's item is %s", got)
	}

	a.run("stop")
	b := m.onLoopback("b", dhtSetting).mount("--join", a.beside("old.tonic"))
	b.warns(fmt.Sprintf("the owner has signed version %d", pub.Sequence))
}

func TestLibtorrentFindsATorrentOnTheLAN(t *testing.T) {
	t.Parallel()
	libtorrentMachine(t)
	l := newLAN(t)
	a, other := l.host("10.0.0.1/24").device("a").mount(), l.host("10.0.0.2/24")
	other.sh("ip route add default dev eth0")
	a.write("f", noise(1, 1<<20))
	a.publish("--torrent", a.beside("t.torrent"))
	other.libtorrent("get", "10.0.0.2:6881", a.beside("t.torrent"), a.beside("got"), "lan")
	a.sh("cmp f ../got/shared/f")
}

func TestOpentrackerIntroducesDevices(t *testing.T) {
	t.Parallel()
	for _, url := range []string{"http://127.0.0.1:6969/announce", "udp://127.0.0.1:6969"} {
		t.Run(url[:strings.Index(url, ":")], func(t *testing.T) {
			t.Parallel()
			needProgram(t, "opentracker")
			m := libtorrentMachine(t)
			a, b, c := m.onLoopback("a").mount(), m.onLoopback("b"), m.onLoopback("c").mount()
			a.put("note", "text")
			a.put("f", "in two folders")
			c.put("g", "in two folders")
			pub, other := a.publish("--tracker", url, "--torrent", a.beside("t.torrent")), c.publish()
			chunk := blake3.Sum256([]byte("in two folders"))

			// Debian's build tracks only what is listed.
			must(t, os.WriteFile(a.beside("list"), fmt.Appendf(nil, "%.40s\n%.40s\n%x\n%s\n", pub.ID, other.ID, chunk[:20], pub.Torrent.InfoHash), 0o644))
			serve(t, m.command("opentracker", "-i", "127.0.0.1", "-p", "6969", "-P", "6969", "-u", "nobody", "-d", a.beside(""), "-w", "list"))
			seeded := func(hash string, seeders int) {
				raw, _ := hex.DecodeString(hash[:40])
				query := strings.ReplaceAll(fmt.Sprintf(" % x", raw), " ", "%")
				eventually(t, "a seeder of "+hash, func() bool {
					out, _ := m.command("bash", "-c", `exec 3<>/dev/tcp/127.0.0.1/6969; printf 'GET /scrape?info_hash=%s HTTP/1.0\r\n\r\n' "$0" >&3; cat <&3`, query).Output()
					return strings.Contains(string(out), fmt.Sprintf("8:completei%de", seeders))
				})
			}
			seeded(pub.ID, 1)
			b.mount("--join", pub.bare()).expectText("note", "text")
			b.sync()
			seeded(pub.Torrent.InfoHash, 1)
			m.libtorrent("get", "127.0.0.1:6881", a.beside("t.torrent"), a.beside("got"), "tracker")
			a.sh("diff -r . ../got/shared")

			// The tracker's interval leaves b one lookup of the chunk, so c must be listed first.
			seeded(hex.EncodeToString(chunk[:]), 1)
			a.run("stop")
			c.publish("--tracker", url)
			seeded(hex.EncodeToString(chunk[:]), 2)
			b.expectText("f", "in two folders")
		})
	}
}

// announcement is one that a tracker got.
type announcement struct {
	at    time.Time
	event string
}

func TestWithoutTheCASATrackerHearsOfNoChunk(t *testing.T) {
	t.Parallel()
	heard := make(chan string, 100)
	tracker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		heard <- hex.EncodeToString([]byte(r.URL.Query().Get("info_hash")))
		_, _ = fmt.Fprint(w, "d8:intervali1e5:peers0:e")
	}))
	defer tracker.Close()
	a := newDevice(t, "a").fast().configure("xet_use_p2p_cas = false").mount()
	a.write("f", noise(1, 1<<20))
	folder := a.publish("--tracker", tracker.URL+"/announce").ID[:40]
	eventually(t, "four announcements", func() bool { return len(heard) >= 4 })
	for range len(heard) {
		if hash := <-heard; hash != folder {
			t.Errorf("%s was announced", hash)
		}
	}
}

func TestTrackersIntervalsAndFailuresAreHonoured(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	log, refusing := make(map[string][]announcement), true
	tracker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		hash := hex.EncodeToString([]byte(r.URL.Query().Get("info_hash")))
		if log[hash] = append(log[hash], announcement{time.Now(), r.URL.Query().Get("event")}); refusing {
			_, _ = fmt.Fprint(w, "d14:failure reason11:not for youe")
		} else {
			_, _ = fmt.Fprint(w, "d8:intervali2e5:peers0:e")
		}
	}))
	defer tracker.Close()
	seen := func() map[string][]announcement { mu.Lock(); defer mu.Unlock(); return maps.Clone(log) }

	a := newDevice(t, "a").fast().mount()
	for i := range 200 {
		a.write(fmt.Sprint(i), noise(byte(i), 40<<10))
	}
	a.refuses(2, "a tracker is", "publish", a.dir, "--tracker", "tracker.example")
	// A daemon on loopback does not even look the second name up.
	folder := a.publish("--tracker", tracker.URL+"/announce", "--tracker", "udp://tracker.invalid:6969").ID[:40]
	a.warns("not for you")
	a.warns("loopback alone")
	mu.Lock()
	failures := len(log[folder])
	if refusing = false; len(log) != 1 {
		t.Errorf("a tracker that refuses the folder was told of %d hashes", len(log))
	}
	mu.Unlock()

	eventually(t, "three announcements", func() bool { return len(seen()[folder]) >= failures+3 && len(seen()) > 40 })
	a.run("unpublish", a.dir)
	all := seen()
	regular := slices.DeleteFunc(slices.Clone(all[folder]), func(a announcement) bool { return a.event == "stopped" })
	for i := 1; i < len(regular); i++ {
		least := 2 * time.Second
		if i <= failures {
			least = time.Second << (i - 1)
		}
		if gap := regular[i].at.Sub(regular[i-1].at); gap < least {
			t.Errorf("announcement %d came after %v", i, gap)
		}
	}
	if len(all) > 65 || regular[failures].event != "started" || regular[failures+1].event != "" {
		t.Errorf("%d hashes were announced, the folder's as %v", len(all), regular)
	}
	eventually(t, "the last announcement", func() bool { return len(seen()[folder]) > len(regular) })
}
