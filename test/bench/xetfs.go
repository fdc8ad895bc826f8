//go:build linux

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

// device is one daemon of xetfs, with default settings.
type device struct {
	name, home, dir, listen string
	peak                    atomic.Int64 // of its anonymous memory, in KiB
}

func newDevice(name string) *device {
	d := &device{name: name, home: place(name + "-home"), dir: place(name), listen: "127.0.0.1:0"}
	ctx, cancel := context.WithCancel(context.Background())
	cleanups = append(cleanups, func() { cancel(); d.run("stop", "--force") })
	go func() {
		for ; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
			d.peak.Store(max(d.peak.Load(), d.memory()))
		}
	}()
	return d
}

func (d *device) run(args ...string) string {
	cmd := exec.Command("timeout", append([]string{"1800", *program}, args...)...)
	cmd.Env = append(os.Environ(), "XETFS_HOME="+d.home, "XETFS_NAME="+d.name, "XETFS_LISTEN="+d.listen)
	return output(cmd)
}

func (d *device) mount() *device { d.run("mount", d.dir); return d }
func (d *device) sync()          { d.run("sync", d.dir, "--timeout", "0") }
func (d *device) remount()       { d.run("stop"); d.mount() }

func (d *device) join(a *device) *device {
	d.run("mount", "--join", a.run("invite", a.dir), d.dir)
	return d
}

func (d *device) path(name string) string { return filepath.Join(d.dir, name) }

func (d *device) proc(file string) string {
	pid, _ := os.ReadFile(filepath.Join(d.home, "daemon.pid"))
	text, _ := os.ReadFile(filepath.Join("/proc", strings.TrimSpace(string(pid)), file))
	return string(text)
}

// memory returns the daemon's anonymous memory in KiB.
func (d *device) memory() (kib int64) {
	_, rest, _ := strings.Cut(d.proc("status"), "RssAnon:")
	_, _ = fmt.Sscan(rest, &kib) // a daemon that is not running has none
	return kib
}

// cpu returns the seconds that the daemon has run for.
func (d *device) cpu() float64 {
	const ticksPerSecond = 100
	fields := strings.Fields(d.proc("stat"))
	return float64(get(strconv.Atoi(fields[13]))+get(strconv.Atoi(fields[14]))) / ticksPerSecond
}

func (d *device) stored() float64 {
	var stats struct {
		Unique float64 `json:"unique_bytes"`
	}
	d.sync()
	check(json.Unmarshal([]byte(d.run("stats", "--json")), &stats))
	return stats.Unique
}

func peakMiB(devices ...*device) (peak float64) {
	for _, d := range devices {
		peak = max(peak, float64(d.peak.Load())/1024)
	}
	return peak
}
