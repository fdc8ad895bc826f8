package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"github.com/xetfs/xetfs/internal/control"
)

func init() {
	register("files", scaleFiles)
	register("directory", scaleDirectory)
	register("size", scaleSize)
	register("commits", scaleCommits)
}

// atTwoSizes calls measure with a size and with ten times that.
func atTwoSizes(small int, measure func(size int, add func(row string, value float64))) {
	f := newFigures()
	for _, size := range []int{small, 10 * small} {
		within(func() { measure(size, func(row string, v float64) { f.add(row, fmt.Sprint(size), v) }) })
	}
	f.print()
}

// fill makes files with distinct contents, perDir to a directory, 100 of which
// share a parent. Several directories are filled at once. It returns the path of one file.
func fill(d *device, files, perDir int) string {
	name := func(i int) string { return fmt.Sprintf("%02d/%02d/file-%07d", i/perDir/100, i/perDir%100, i) }
	const writers = 4
	var all sync.WaitGroup
	var failures [writers]error
	for w := range writers {
		all.Go(func() {
			var err error
			for first := w * perDir; first < files && err == nil; first += writers * perDir {
				err = os.MkdirAll(filepath.Dir(d.path(name(first))), 0o755)
				for i := first; i < first+perDir && err == nil; i++ {
					err = os.WriteFile(d.path(name(i)), []byte(name(i)), 0o644)
				}
			}
			failures[w] = err
		})
	}
	all.Wait()
	check(errors.Join(failures[:]...))
	d.sync()
	return name(files / 2)
}

// joins measures fresh devices' joins, and returns one more that has caught up.
func joins(a *device, add func(string, float64)) *device {
	for range *runs {
		within(func() {
			b, invite := newDevice("b"), a.run("invite", a.dir)
			add("join to first listing (ms)", 1000*seconds(func() {
				if b.run("mount", "--join", invite, b.dir); len(get(os.ReadDir(b.dir))) == 0 {
					panic("the folder is empty")
				}
			}))
		})
	}
	b := newDevice("b").join(a)
	b.sync()
	return b
}

func edits(a, b *device, name string, add func(string, float64)) {
	for range *runs {
		text := noise(100)
		add("one edit on the wire (KiB)", wireKiB(func() {
			add("one edit visible on B (ms)", 1000*seconds(func() {
				write(a.path(name), false, text)
				await(time.Millisecond, func() bool { return has(b.path(name), text) })
			}))
		}))
	}
}

func scaleFiles() {
	atTwoSizes(100_000, func(files int, add func(string, float64)) {
		a := newDevice("a").mount()
		var name string
		add("making the files (s)", seconds(func() { name = fill(a, files, 100) }))
		b := joins(a, add)
		edits(a, b, name, add)
		for range *runs {
			add("a remount on the wire (KiB)", wireKiB(func() {
				add("a remount, to the first listing (ms)", 1000*seconds(func() { b.remount(); get(os.ReadDir(b.dir)) }))
			}))
		}
		add("find, with a stat of each file (s)", seconds(func() {
			if found := sh(b.dir, "find . -type f -size +0 | wc -l"); found != strconv.Itoa(files) {
				panic("find found " + found)
			}
		}))
		add("peak anonymous memory (MiB)", peakMiB(a, b))
		b.remount()
		time.Sleep(2 * time.Second)
		const watch = 30 * time.Second
		before := b.cpu()
		time.Sleep(watch)
		add("idle, connected: share of a core (%)", 100*(b.cpu()-before)/watch.Seconds())
		add("idle, after a remount: anonymous memory (MiB)", float64(b.memory())/1024)
		add("idle, after making the files: anon. memory (MiB)", float64(a.memory())/1024)
	})
}

func scaleDirectory() {
	atTwoSizes(10_000, func(files int, add func(string, float64)) {
		a := newDevice("a").mount()
		var name string
		add("filling it, per file (µs)", 1e6/float64(files)*seconds(func() { name = fill(a, files, files) }))
		b := newDevice("b").join(a)
		b.sync()
		edits(a, b, name, add)
		const lookups = 5000
		for range *runs {
			a.remount()
			picks := rand.Perm(files)[:lookups]
			add("a cold lookup (µs)", 1e6/lookups*seconds(func() {
				for _, i := range picks {
					get(os.Lstat(a.path(fmt.Sprintf("00/00/file-%07d", i))))
				}
			}))
		}
		add("peak anonymous memory (MiB)", peakMiB(a, b))
	})
}

func scaleSize() {
	atTwoSizes(2, func(gibs int, add func(string, float64)) {
		a := newDevice("a").mount()
		file, block := get(os.Create(a.path("large"))), noise(mib)
		// A counter in every page keeps the blocks from deduplicating.
		stamp := func(n int) []byte {
			for i := 0; i < mib; i += page {
				binary.LittleEndian.PutUint64(block[i:], uint64(n))
			}
			return block
		}
		add("writing it (MB/s)", float64(gibs)*gib/1e6/seconds(func() {
			for n := range gibs * 1024 {
				get(file.Write(stamp(n)))
			}
			check(errors.Join(file.Sync(), file.Close()))
		}))
		a.sync()
		for range 2**runs + 1 {
			within(func() {
				b, first := newDevice("b").join(a), stamp(0)[:1]
				b.sync()
				add("first byte on a new device (ms)", 1000*seconds(func() { expect(b.path("large"), first) }))
			})
			patch, off := noise(page), (1+rand.Int64N(int64(gibs)*gib/page-1))*page
			add("a 4 KiB overwrite with fsync (ms)", 1000*seconds(func() {
				file = get(os.OpenFile(a.path("large"), os.O_RDWR, 0))
				get(file.WriteAt(patch, off))
				check(file.Sync())
			}))
			uncache(a.path("large"))
			got := make([]byte, page)
			if get(file.ReadAt(got, off)); !bytes.Equal(got, patch) {
				panic("an overwrite was lost")
			}
			check(file.Close())
		}
		add("peak anonymous memory (MiB)", peakMiB(a))
	})
}

func scaleCommits() {
	atTwoSizes(1000, func(commits int, add func(string, float64)) {
		a := newDevice("a").mount()
		for i := range commits {
			took := seconds(func() {
				write(a.path(fmt.Sprint("file-", i%50)), false, noise(100))
				get(control.Call(context.Background(), a.home, control.Commit, control.CommitRequest{Target: control.Target{Path: control.Path(a.dir)}, Message: "Edit"}, control.Stream{}))
			})
			if i >= commits-100 {
				add("an edit and its commit (ms)", 1000*took)
			}
		}
		for range *runs {
			a.remount()
			add("git log (s)", seconds(func() {
				if n := get(strconv.Atoi(sh(a.dir, "git log --format=%H | wc -l"))); n < commits {
					panic(fmt.Sprint("git log shows ", n))
				}
			}))
		}
		add("peak anonymous memory (MiB)", peakMiB(a, joins(a, add)))
	})
}
