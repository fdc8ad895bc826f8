//go:build linux

package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

func init() { register("costs", benchCosts) }

// reconfigure starts the daemon again with other settings.
func (d *device) reconfigure(settings ...string) {
	check(os.WriteFile(filepath.Join(d.home, "config.toml"), []byte(strings.Join(settings, "\n")), 0o600))
	d.remount()
}

type swarmFigures struct {
	Metadata float64 `json:"metadata_bytes"`
	Network  struct{ DHT struct{ Sent int } }
}

func (d *device) figures(args ...string) (f swarmFigures) {
	check(json.Unmarshal([]byte(d.run(append(args, "--json")...)), &f))
	return f
}

// benchCosts measures the units from which the load of a large swarm is worked out.
func benchCosts() {
	const files, edits, idle = 100, 20, 30 * time.Second
	f, a := newFigures(), newDevice("a").mount()
	write(a.path("large"), false, noise(256*mib))
	a.sync()
	f.add("shards for a GiB of content (KiB)", "xetfs", 4*a.figures("stats").Metadata/1024)
	check(os.Remove(a.path("large")))
	shared := noise(8 * mib)
	for i := range files {
		write(a.path(fmt.Sprint(i)), false, shared, noise(100))
	}
	b := newDevice("b").join(a)
	b.sync()
	f.add("an idle connection (bytes a second)", "xetfs", 1024*wireKiB(func() { time.Sleep(idle) })/idle.Seconds())

	cmd := exec.Command(*program, "relay", "--listen", "127.0.0.1:0")
	cmd.Env = append(os.Environ(), "XETFS_HOME="+place("relay"))
	printed := bufio.NewReader(get(cmd.StdoutPipe()))
	start(cmd)
	node := fmt.Sprintf("dht_bootstrap = [%q]", strings.TrimSpace(get(printed.ReadString('\n'))))
	f.add("a record put on one DHT server (bytes)", "xetfs", 1024*wireKiB(func() {
		a.reconfigure(node)
		await(100*time.Millisecond, func() bool { return a.figures("status", a.dir).Network.DHT.Sent == files+1 })
	})/(files+1))

	a.run("peers", "add", a.dir, "nowhere", strings.Repeat("01", 32)) // gossip is for absent members
	for _, gossip := range []string{"gossip = false", "gossip = true"} {
		a.reconfigure(gossip)
		b.reconfigure(gossip)
		time.Sleep(3 * time.Second)
		f.add("an edit that one peer follows (bytes)", gossip, 1024*wireKiB(func() {
			for range edits {
				write(a.path("small"), false, noise(100))
				time.Sleep(200 * time.Millisecond)
			}
		})/edits)
	}
	f.print()
}
