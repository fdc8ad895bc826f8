package test

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

const spaceMiB = 1 << 20

// spaceUsed returns what du says of the device's state.
func spaceUsed(d *device) int64 {
	out, err := d.exec("du", "-sB1", d.home)
	must(d.t, err)
	n, err := strconv.ParseInt(strings.Fields(out)[0], 10, 64)
	must(d.t, err)
	return n
}

func spaceAwait(d *device, local int64) {
	d.t.Helper()
	eventually(d.t, fmt.Sprint(local, " local bytes on ", d.name), func() bool { return d.status().LocalBytes == local })
}

// spaceRestart leaves nothing in the kernel's cache or the daemon's.
func spaceRestart(d *device) *device {
	d.t.Helper()
	d.run("stop")
	return d.mount()
}

func TestAPinFollowsRenamesAndLaterVersions(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	for i, name := range []string{"d/one", "file", "other"} {
		a.write(name, noise(byte(i), spaceMiB))
	}
	meet(a, b)
	b.run("pin", b.path("d"), b.path("file"))
	if local := b.status().LocalBytes; local != 2*spaceMiB {
		t.Fatalf("pin returned with %d bytes here", local)
	}
	b.run("stop")
	a.sh("mkdir x; mv d x/e; mv file x/renamed")
	a.write("x/e/two", noise(3, spaceMiB))
	a.write("tmp", noise(4, 2*spaceMiB))
	a.sh("mv tmp x/renamed")
	meet(a, b.mount())
	spaceAwait(b, 4*spaceMiB)
	b.refuses(1, "pinned", "evict", b.path("x"))
	b.refuses(1, "pinned as part of x/e", "unpin", b.path("x/e/two"))
	b.run("disable")
	spaceRestart(b).expect("x/renamed", noise(4, 2*spaceMiB))
	b.expect("x/e/two", noise(3, spaceMiB))
	meet(a, b)
	b.run("unpin", b.path("x/e"))
	b.run("evict", b.dir)
	spaceAwait(b, 2*spaceMiB)
}

func TestKeepAllHoldsEveryVersionShown(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").mount()
	a.write("before", noise(1, spaceMiB))
	b := newDevice(t, "b").mount("--join", a.invite("--role", "reader"), "--keep", "all")
	spaceAwait(b, spaceMiB)
	spaceRestart(b)
	a.write("d/after", noise(2, spaceMiB))
	spaceAwait(b, 2*spaceMiB)
	eventually(t, "a to learn of the copy", func() bool { return a.status().OnlyHereBytes == 0 })
	a.run("stop")
	writersHold(t, b.files(), string(noise(1, spaceMiB)), string(noise(2, spaceMiB)))
}

func TestEvictKeepsTheOnlyCopyUntilSyncMakesAnother(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").fast().mount()
	b, data := newDevice(t, "b").join(a), noise(1, 24*spaceMiB)
	a.write("f", data)
	meet(a, b)
	if only := a.status().OnlyHereBytes; only != 24*spaceMiB {
		t.Fatalf("%d bytes are only here", only)
	}
	a.refuses(1, "only copy", "evict", a.path("f"))
	a.refuses(1, "3 copies need 3 devices", "sync", a.dir, "--copies", "3")
	b.run("disable")
	a.refuses(1, "", "sync", a.dir, "--copies", "2", "--timeout", "3s")
	b.run("enable")
	a.sync("--copies", "2")
	if a.status().OnlyHereBytes != 0 || b.status().LocalBytes != 24*spaceMiB {
		t.Fatalf("after sync --copies 2: %+v and %+v", a.status(), b.status())
	}
	before := spaceUsed(a)
	a.run("evict", a.path("f"))
	after := spaceUsed(a)
	if t.Logf("du: %d, then %d", before, after); before-after < 20*spaceMiB || b.status().OnlyHereBytes != 24*spaceMiB {
		t.Errorf("after the eviction, b has %+v", b.status())
	}
	b.refuses(1, "only copy", "evict", b.path("f"))
	spaceRestart(a).expect("f", data)
}

func TestTwoDevicesEvictingAtOnceKeepOneCopy(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	data := noise(1, 2*spaceMiB)
	a.write("f", data)
	for range 8 {
		a.sync("--copies", "2", "--timeout", "1m")
		var evicting sync.WaitGroup
		for _, d := range []*device{a, b} {
			evicting.Go(func() {
				if _, err := d.try("evict", d.path("f")); err != nil && !strings.Contains(err.Error(), "only copy") {
					t.Error(err)
				}
			})
		}
		evicting.Wait()
		if left := a.status().LocalBytes + b.status().LocalBytes; left < 2*spaceMiB {
			t.Fatalf("only %d bytes are left", left)
		}
	}
	b.expect("f", data)
}

func TestTwoDevicesForgettingAtOnceKeepOneCopy(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	data := noise(1, 2*spaceMiB)
	a.write("f", data)
	a.sync("--copies", "2", "--timeout", "1m")
	var forgetting sync.WaitGroup
	var errs [2]error
	for i, d := range []*device{a, b} {
		forgetting.Go(func() { _, errs[i] = d.try("forget", d.dir) })
	}
	forgetting.Wait()
	stayed := a
	if errs[0] == nil {
		stayed = b
	}
	if errs[0] == nil && errs[1] == nil {
		t.Fatal("both devices gave up their copy")
	}
	stayed.run("stop")
	stayed.mount().expect("f", data)
}

func TestTheCacheLimitEvictsTheLeastRecentlyUsed(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").mount()
	b := newDevice(t, "b").configure(`cache_limit = "7MiB"`, `fetch_timeout = "2s"`).join(a)
	for i := range 4 {
		a.write(fmt.Sprint(i), noise(byte(i), 2*spaceMiB))
	}
	b.write("own", noise(9, 8*spaceMiB))
	meet(a, b)
	for _, i := range []byte{0, 1, 2, 0, 3} {
		b.sh(fmt.Sprintf("dd if=%d iflag=nocache count=0 status=none", i))
		b.expect(fmt.Sprint(i), noise(i, 2*spaceMiB))
		time.Sleep(time.Second) // the cache does not tell closer uses apart
	}
	eventually(t, "eviction", func() bool { return b.status().LocalBytes <= (8+7)*spaceMiB })
	a.run("stop")
	spaceRestart(b).expect("own", noise(9, 8*spaceMiB))
	b.expect("0", noise(0, 2*spaceMiB))
	b.expect("3", noise(3, 2*spaceMiB))
	if _, err := os.ReadFile(b.path("1")); !errors.Is(err, syscall.EIO) {
		t.Errorf("the file that was used least recently gives %v", err)
	}
}

func TestForgetRefusesToDropTheOnlyCopy(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	b.put("f", "old")
	b.sync()
	b.write("f", noise(1, 8*spaceMiB))
	b.refuses(1, "(f)", "forget", b.dir)
	b.sync("--copies", "2")
	b.run("forget", b.dir)
	if stored := b.stats().Stored; stored > 0 {
		t.Errorf("%d bytes are still stored", stored)
	}
	writersPrint(b, "ls -A", "")
	a.expect("f", noise(1, 8*spaceMiB))
	writersRecall(a, "f", "old")
	if only := a.status().OnlyHereBytes; only != 8*spaceMiB {
		t.Errorf("after b has left, %d bytes are said to be only on a", only)
	}
	b.join(a).expect("f", noise(1, 8*spaceMiB))
}
