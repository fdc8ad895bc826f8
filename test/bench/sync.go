//go:build linux

package main

import (
	"path/filepath"
	"syscall"
	"time"
)

func init() { register("sync", benchSync) }

// benchSync measures how fast a change on A can be read on B.
func benchSync() {
	f, source, large := newFigures(), loadSource(), noise(gib)
	for run := range *runs {
		within(func() {
			a := newDevice("a").mount()
			b := newDevice("b").join(a)
			syncWorkloads(f, "xetfs", a.dir, b.dir, source, large)
			f.add("peak anonymous memory (MiB)", "xetfs", peakMiB(a, b))
		})
		if withSlowRivals(run) {
			within(func() {
				a, b := syncthingPair()
				syncWorkloads(f, "syncthing", a, b, source, large)
			})
		}
	}
	f.print()
}

func syncWorkloads(f *figures, subject, a, b string, source *sourceTree, large []byte) {
	put := func(name string, parts ...[]byte) { write(filepath.Join(a, name), false, parts...) }
	arrive := func(name string, parts ...[]byte) {
		await(time.Millisecond, func() bool { return has(filepath.Join(b, name), parts...) })
	}
	rest := func() { syscall.Sync(); time.Sleep(time.Second) }
	put("small", large[:100])
	arrive("small", large[:100])

	for range 5 {
		text := noise(1000)
		time.Sleep(300 * time.Millisecond)
		f.add("small edit visible on B (ms)", subject, 1000*seconds(func() { put("small", text); arrive("small", text) }))
	}

	rest()
	f.add("1 GiB: first write on A to last byte on B (s)", subject, seconds(func() {
		put("large", large)
		f.add("1 GiB: close on A to first 4 KiB on B (ms)", subject, 1000*seconds(func() { arrive("large", large[:page]) }))
		expect(filepath.Join(b, "large"), large)
	}))

	rest()
	f.add("src/: untar on A to every file read on B (s)", subject, seconds(func() { source.untar(a); source.read(b) }))

	medium := noise(256 * mib)
	put("medium", medium)
	arrive("medium", medium)
	rest()
	edited := [][]byte{medium[:mib], []byte("7 bytes"), medium[mib:]}
	f.add("7 bytes inserted in 256 MiB: on the wire (KiB)", subject, wireKiB(func() {
		put("medium", edited...)
		arrive("medium", edited...)
	}))
}
