package test

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store/digest"
)

func TestAFileIsReadFromTwoHalvesAfterItsWriterLeft(t *testing.T) {
	t.Parallel()
	const size, block = 32 << 20, 64 << 10
	data := noise(1, size)
	l := newLAN(t)
	a := l.host("10.0.0.1/24").device("a").mount()
	a.write("f", data)
	a.sync()
	b, c := l.host("10.0.0.2/24").device("b").join(a, "--role", "admin"), l.host("10.0.0.3/24").device("c").join(a)
	for half, d := range []*device{b, c} {
		f, err := os.Open(d.path("f"))
		must(t, err)
		// Backwards, so that nothing is prefetched.
		for at := (half+1)*size/2 - block; at >= half*size/2; at -= block {
			_, err := f.ReadAt(make([]byte, block), int64(at))
			must(t, err)
		}
		must(t, f.Close())
		if here := d.status().LocalBytes; here > size*3/4 {
			t.Fatalf("%s has %d bytes", d.name, here)
		}
	}
	b.awaitConnections(2)
	a.run("stop")
	l.host("10.0.0.4/24").device("d").join(b).expect("f", data)
}

// Each of two holders has every other file, so a reader that guesses misses often.
func TestFiltersAndPexEachSendRequestsToTheHolder(t *testing.T) {
	t.Parallel()
	const files = 300
	a := newDevice(t, "a").fast().mount()
	name := func(i int) string { return fmt.Sprintf("%d/%03d/f", i%2, i) }
	for i := range files {
		a.put(name(i), name(i))
	}
	a.sync()
	one := func(name string, settings ...string) *device {
		return newDevice(t, name).fast().configure(append(settings, "referrals = false")...).join(a)
	}
	holders := []*device{one("even"), one("odd")}
	readers := []*device{one("guessing", "pex = false", "bloom_filters = false"), one("filters", "pex = false"), one("pex", "bloom_filters = false")}
	// The guessing readers start last, and the holders afresh, so that all the pex is of the pins.
	for _, d := range slices.Concat(holders, readers) {
		d.sync()
		d.run("stop")
	}
	readers[2].mount()
	for i, d := range holders {
		d.mount().awaitConnections(2 + i)
		eventually(t, "the reader to follow "+d.name, func() bool {
			return slices.ContainsFunc(readers[2].status().Peers, func(p peer) bool { return p.Name == d.name && p.InSync })
		})
		d.run("pin", d.path(fmt.Sprint(i)))
	}
	a.run("stop")
	eventually(t, "the holders' pex", func() bool { return readers[2].status().Network.Catalog >= files })
	missed := make(map[string]int64)
	for _, d := range slices.Backward(readers) {
		if d.pid() == 0 {
			d.mount()
		}
		d.awaitConnections(2)
		for n := range files {
			d.expectText(name(n*7%files), name(n*7%files))
		}
		missed[d.name] = d.status().Network.Missed
		d.run("stop")
	}
	if t.Log("requests that went to the wrong holder:", missed); missed["guessing"] < files/4 || missed["filters"] > files/8 || missed["pex"] > files/8 {
		t.Fail()
	}
}

func TestEvictedChunksAreToldInPex(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").mount()
	a.put("f", "one chunk")
	a.sync()
	m := newImpostor(t, a.invite()).join()
	b := newDevice(t, "b").join(a, "--role", "admin")
	w := newImpostorWith(t, b.invite(), m.key).open(m.invite.Folder)
	send(w, &utxet.StateRequest{})
	chunk := digest.BLAKE3.Sum([]byte("one chunk"))
	told := func(what string, list func(*utxet.Pex) []digest.Hash) {
		for {
			message, err := w.in.Next()
			if err != nil {
				t.Fatalf("the chunk was not told as %s: %v", what, err)
			} else if pex, ok := message.(*utxet.Pex); ok && slices.Contains(list(pex), chunk) {
				return
			}
		}
	}
	for message, err := w.in.Next(); message == nil; message, err = w.in.Next() {
		must(t, err)
	}
	b.read("f")
	told("added", func(p *utxet.Pex) []digest.Hash { return p.Added })
	b.run("evict", b.path("f"))
	told("dropped", func(p *utxet.Pex) []digest.Hash { return p.Dropped })
}

// A limit can only make a transfer longer, so a loaded machine cannot fail this.
func TestRateLimitsHold(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").fast().mount()
	b := newDevice(t, "b").fast().configure("upload_limit = '1MB/s'", "download_limit = '1MB/s'").join(a)
	for seed, way := range [][2]*device{{a, b}, {b, a}} {
		data := noise(byte(seed), 2e6)
		way[0].write(way[0].name, data)
		way[0].sync()
		start := time.Now()
		if way[1].expect(way[0].name, data); time.Since(start) < 1500*time.Millisecond {
			t.Errorf("2 MB went from %s to %s in %v", way[0].name, way[1].name, time.Since(start))
		}
	}
}

func TestAReadOvertakesAPinWhichResumesAfterARestart(t *testing.T) {
	t.Parallel()
	const size = 24 << 20
	large, small := noise(1, size), noise(2, 200<<10)
	a := newDevice(t, "a").fast().mount()
	a.write("large", large)
	a.write("small", small)
	a.sync()
	b := newDevice(t, "b").fast().configure("download_limit = '500kB/s'").mount("--join", a.invite())
	serve(t, b.command(t.Context(), b.program, "pin", b.path("large")))
	eventually(t, "part of the pin", func() bool { return b.status().LocalBytes > 1<<20 })
	b.expect("small", small)
	b.run("stop")
	b.configure().run("disable")
	had := b.mount().status().LocalBytes
	if had < 1<<20 || had > size*3/4 {
		t.Fatalf("b had %d bytes after the read and a restart", had)
	}
	b.run("enable")
	eventually(t, "the rest of the pin", func() bool { return b.status().LocalBytes == size+int64(len(small)) })
	if got := b.status().FetchedBytes; got > size+int64(len(small))-had {
		t.Errorf("%d bytes were fetched, although %d were here", got, had)
	}
	a.run("stop")
	b.expect("large", large)
}

// The slow holder keeps sending, but would need over ten minutes for the file.
func TestRequestsToASlowPeerAreReissued(t *testing.T) {
	t.Parallel()
	data := noise(1, 8<<20)
	slow := newDevice(t, "slow").fast().mount()
	slow.write("f", data)
	slow.sync()
	quick, reader := newDevice(t, "quick").fast().join(slow), newDevice(t, "reader").fast().join(slow)
	quick.run("pin", quick.dir)
	reader.awaitConnections(2)
	quick.run("disable")
	slow.run("stop")
	slow.configure("upload_limit = '40kB/s'").mount()
	var reading sync.WaitGroup
	reading.Go(func() {
		if got, err := os.ReadFile(reader.path("f")); !bytes.Equal(got, data) {
			t.Errorf("read %d bytes: %v", len(got), err)
		}
	})
	defer reading.Wait()
	eventually(t, "the first bytes", func() bool { return reader.status().FetchedBytes > 0 })
	quick.run("enable")
	reading.Wait()
	if sent, n := slow.stats().Sent, reader.status().Network.Reissued; sent > 2<<20 || n == 0 {
		t.Errorf("the slow peer sent %d bytes, and %d requests were reissued", sent, n)
	}
}

func TestReadersOfOneFileAreReferredToEachOther(t *testing.T) {
	t.Parallel()
	const size, count = 4 << 20, 5
	a := newDevice(t, "a").fast().configure("bloom_filters = false").mount()
	var readers []*device
	for i := range count {
		readers = append(readers, newDevice(t, fmt.Sprint("r", i)).fast().configure("pex = false", "bloom_filters = false").join(a))
	}
	data := noise(1, size)
	a.write("f", data)
	meet(append(readers, a)...)
	for _, d := range readers {
		d.awaitConnections(count)
	}
	var reading sync.WaitGroup
	for _, d := range readers {
		reading.Go(func() {
			if got, err := os.ReadFile(d.path("f")); !bytes.Equal(got, data) {
				t.Errorf("%s read %d bytes: %v", d.name, len(got), err)
			}
		})
	}
	reading.Wait()
	if sent, n := a.stats().Sent, a.status().Network.Referrals.Sent; sent > size*(count-1) || n == 0 {
		t.Errorf("the writer sent %d bytes, and referred %d requests", sent, n)
	}
}
