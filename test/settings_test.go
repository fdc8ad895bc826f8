package test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// diskSection has the keys and values of the specification's sample.
const diskSection = `[disk]
xet_enabled = false                        # off
xet_chunk_min_size = 8192
xet_chunk_max_size = 131072
xet_chunk_target_size = 16384
xet_deduplication_enabled = true
xet_cache_db_path = "data/xet_cache.db"
xet_chunk_store_path = "data/xet_chunks"
xet_use_p2p_cas = true
xet_compression_enabled = true
`

func (d *device) get(key string) string {
	d.t.Helper()
	return strings.TrimSpace(d.run("config", "get", key))
}

// xorbBytes stops the daemon, and returns the length of the value logs in a directory of its home.
func (d *device) xorbBytes(dir string) int {
	d.t.Helper()
	d.run("stop")
	n, err := strconv.Atoi(d.sh(fmt.Sprintf("cat %s/*.vlog | wc -c", filepath.Join(d.home, dir))))
	must(d.t, err)
	return n
}

func TestTheSpecificationsSampleLoads(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").configure("\ufeff" + strings.ReplaceAll(diskSection, "\n", "\r\n")).mount()
	a.write("f", noise(1, 1<<20))
	a.refuses(1, "xetfs enable", "invite", a.dir)
	a.run("enable")
	newDevice(t, "b").join(a).expect("f", noise(1, 1<<20))
	if text, _ := os.ReadFile(filepath.Join(a.home, "config.toml")); string(text) != strings.Replace(diskSection, "false", "true", 1) {
		t.Errorf("enable left the file as\n%s", text)
	}
	if n := a.xorbBytes("data/xet_chunks"); n < 1<<20 || a.sh("ls "+a.home+"/data/xet_cache.db | grep -c -e MANIFEST -e vlog") != "1" {
		t.Errorf("the xorbs' directory has %d bytes, or the index is not in its own", n)
	}
}

func TestAStoreMovesOnlyWithItsFiles(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").mount()
	a.write("f", noise(1, 1<<20))
	a.run("stop")
	for key, name := range map[string]string{"xet_cache_db_path": "index", "xet_chunk_store_path": "xorbs"} {
		there := filepath.Join(t.TempDir(), "moved")
		a.refuses(1, "mv -T", "config", "set", key, there)
		before, _ := os.ReadFile(filepath.Join(a.home, "config.toml"))
		a.configure(string(before), fmt.Sprintf("%s = %q", key, there))
		a.refuses(1, "mv -T", "mount", a.dir)
		if _, err := os.Stat(there); err == nil {
			t.Errorf("%s was made", there)
		}
		must(t, os.Rename(filepath.Join(a.home, "store", name), there))
		a.mount().expect("f", noise(1, 1<<20))
		a.refuses(1, "own state", "mount", there)
		a.run("stop")

		must(t, os.Rename(there, there+".away"))
		a.refuses(1, "mount its disk", "mount", a.dir)
		must(t, os.Rename(there+".away", there))
	}
	newDevice(t, "b").configure(`xet_chunk_store_path = "/etc"`).refuses(1, "holds other files", "status")
}

func TestStorageSettingsHaveTheirEffect(t *testing.T) {
	t.Parallel()
	const size = 4 << 20
	var text []byte
	for _, b := range noise(1, size/8) {
		text = fmt.Appendf(text, "row %03d\n", b%16)
	}
	measure := func(lines ...string) (xorbs int, chunks int64) {
		d := newDevice(t, "a").fast().configure(lines...).mount()
		d.write("one", text)
		d.write("two", text)
		chunks = decode[struct{ Chunks int64 }](d, "stats").Chunks
		xorbs = d.xorbBytes("store/xorbs")
		d.mount().expect("two", text)
		d.run("cleanup")
		d.expect("one", text)
		return xorbs, chunks
	}
	usual, chunks := measure()
	plain, _ := measure("xet_compression_enabled = false")
	twice, _ := measure("xet_deduplication_enabled = false")
	_, small := measure("xet_chunk_min_size = 1024", `xet_chunk_target_size = "2 KiB"`, "xet_chunk_max_size = 4096")
	if usual > size/2 || plain < size || plain > size*11/10 || twice < usual*19/10 || small < size/4096 || chunks > size/8192 {
		t.Errorf("stored: %d bytes, %d uncompressed and %d with no deduplication; %d chunks, and %d small ones", usual, plain, twice, chunks, small)
	}
}

func TestWithoutTheCASNoChunkIsAnnounced(t *testing.T) {
	t.Parallel()
	lan := newLAN(t)
	a := lan.host("10.0.0.1/24").device("a", `dht = "server"`).mount()
	b := lan.host("10.0.0.2/24").device("b", `dht = "server"`, "xet_use_p2p_cas = false").join(a)
	a.put("f", "text")
	b.await("f", []byte("text"))
	if on, off := a.status().Network, b.status().Network; !on.DHT.On || off.DHT.On {
		t.Errorf("with it: %+v\nwithout: %+v", on, off)
	}
}

func TestConfigListsGetsAndSets(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").fast()
	a.run("config", "set", "cache_limit", "10", "GiB")
	a.run("config", "set", "disk.xet_compression_enabled", "no")
	a.run("config", "set", "mainline_dht", "a.example:1", "b.example:2")
	if got := a.get("cache_limit") + a.get("xet_compression_enabled") + a.get("mainline_dht") + a.get("max_peers"); got != `10 GiBfalse["a.example:1","b.example:2"]32` {
		t.Errorf("got %s", got)
	}
	before, _ := os.ReadFile(filepath.Join(a.home, "config.toml"))
	a.refuses(1, "the nearest is cache_limit", "config", "set", "cash_limit", "1GB")
	a.refuses(1, "is not a size", "config", "set", "cache_limit", "lots")
	a.refuses(1, "true or false", "config", "set", "pex", "maybe")
	a.refuses(1, "xet_chunk_target_size above that", "config", "set", "xet_chunk_min_size", "64KiB")
	if after, _ := os.ReadFile(filepath.Join(a.home, "config.toml")); !bytes.Equal(before, after) {
		t.Errorf("a refused value changed the file to\n%s", after)
	}

	// The list is itself a config.toml.
	b := newDevice(t, "b").fast().configure(a.run("config", "list"))
	if b.run("config", "--json") != a.run("config", "--json") {
		t.Error("the list loads as other settings")
	}
	a.run("config", "unset", "cache_limit")
	if a.get("cache_limit") != "0" {
		t.Error("unset left the value")
	}
	a.configure("", "xet_prot = 7400").refuses(1, `line 2: unknown key "xet_prot"; the nearest is xet_port`, "mount", a.dir)
}
