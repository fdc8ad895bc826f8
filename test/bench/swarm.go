//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

func init() {
	register("sources", benchSources)
	register("crowd", benchCrowd)
}

func (d *device) sentBytes() float64 {
	var stats struct {
		Sent float64 `json:"sent_bytes"`
	}
	check(json.Unmarshal([]byte(d.run("stats", "--json")), &stats))
	return stats.Sent
}

func (d *device) awaitPeers(n int) {
	await(100*time.Millisecond, func() bool { return strings.Count(d.run("peers", d.dir, "--json"), `"connected": true`) == n+1 })
}

// benchSources reads one file from one and from three sources of 10 MB/s each.
func benchSources() {
	const row = "128 MiB from sources of 10 MB/s (MB/s)"
	f, data := newFigures(), noise(128*mib)
	a := newDevice("a").mount()
	write(a.path("f"), false, data)
	a.sync()
	sources := []*device{a, newDevice("b").join(a), newDevice("c").join(a)}
	for _, d := range sources {
		d.run("pin", d.dir)
	}
	for _, d := range sources {
		d.reconfigure(`upload_limit = "10MB/s"`)
	}
	read := func(subject string, connected int, meanwhile func()) {
		within(func() {
			reader := newDevice("reader").join(a)
			reader.awaitPeers(connected)
			var wg sync.WaitGroup
			wg.Go(meanwhile)
			f.add(row, subject, float64(len(data))/1e6/seconds(func() { expect(reader.path("f"), data) }))
			wg.Wait()
		})
	}
	for range *runs {
		sources[1].run("stop")
		sources[2].run("stop")
		read("one", 1, func() {})
		sources[1].mount()
		sources[2].mount()
		read("three", 3, func() {})
		read("one of three killed", 3, func() {
			time.Sleep(2 * time.Second)
			pid := get(os.ReadFile(filepath.Join(sources[2].home, "daemon.pid")))
			check(syscall.Kill(get(strconv.Atoi(strings.TrimSpace(string(pid)))), syscall.SIGKILL))
		})
	}
	f.print()
}

// benchCrowd has twenty devices read one new file at the same time.
func benchCrowd() {
	const count = 20
	f, writer := newFigures(), newDevice("writer").mount()
	var readers []*device
	for i := range count {
		readers = append(readers, newDevice(fmt.Sprint("reader", i)).join(writer))
	}
	for _, d := range readers {
		d.awaitPeers(count)
	}
	everywhere := func(fn func(*device)) {
		var wg sync.WaitGroup
		for _, d := range readers {
			wg.Go(func() { fn(d) })
		}
		wg.Wait()
	}
	for run := range *runs {
		for range 5 {
			text := noise(1000)
			time.Sleep(time.Second)
			f.add("an edit read on all 20 devices (ms)", "xetfs", 1000*seconds(func() {
				write(writer.path("small"), false, text)
				everywhere(func(d *device) { await(10*time.Millisecond, func() bool { return has(d.path("small"), text) }) })
			}))
		}
		name, data := fmt.Sprint("large", run), noise(256*mib)
		write(writer.path(name), false, data)
		writer.sync()
		before := writer.sentBytes()
		f.add("256 MiB read on all 20 devices (s)", "xetfs", seconds(func() { everywhere(func(d *device) { expect(d.path(name), data) }) }))
		f.add("the writer's upload, in sizes of the file", "xetfs", (writer.sentBytes()-before)/float64(len(data)))
		everywhere(func(d *device) { d.sync() })
		syscall.Sync()
	}
	f.add("peak anonymous memory (MiB)", "xetfs", peakMiB(append(readers, writer)...))
	f.print()
}
