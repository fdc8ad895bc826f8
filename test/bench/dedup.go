//go:build linux

package main

import (
	"archive/tar"
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
)

func init() { register("dedup", benchDedup) }

// benchDedup writes ten versions of some generated files, and compares the content
// that is stored, before compression, with the sum of the versions.
func benchDedup() {
	const versions = 10
	var table, model, archive []byte
	rows := func(n int) {
		for range n {
			table = fmt.Appendf(table, "%d,%x,%.4f\n", len(table), rand.Uint64(), rand.NormFloat64())
		}
	}
	const tensor, tensors = 4 * mib, 48
	var entries [][]byte
	addEntries := func(n int) {
		for range n {
			var entry bytes.Buffer
			w, body := tar.NewWriter(&entry), noise(rand.IntN(128<<10))
			check(w.WriteHeader(&tar.Header{Name: fmt.Sprint(rand.Uint64()), Size: int64(len(body))}))
			get(w.Write(body))
			check(w.Flush())
			entries = slices.Insert(entries, rand.IntN(len(entries)+1), entry.Bytes())
		}
		archive = slices.Concat(entries...)
	}
	rows(2_000_000)
	model = noise(tensor * tensors)
	addEntries(2000)
	f := newFigures()
	for _, kind := range []struct {
		name string
		data *[]byte
		next func()
	}{
		{"a table that grows by 2%", &table, func() { rows(40_000) }},
		{"a checkpoint with 4 of 48 tensors changed", &model, func() {
			for _, i := range rand.Perm(tensors)[:4] {
				copy(model[i*tensor:], noise(tensor))
			}
		}},
		{"a tar with 20 files added among 2,000", &archive, func() { addEntries(20) }},
	} {
		within(func() {
			d, written := newDevice("a").mount(), 0
			for range versions {
				write(d.path("file"), true, *kind.data)
				uncache(d.path("file"))
				expect(d.path("file"), *kind.data)
				written += len(*kind.data)
				kind.next()
			}
			f.add(kind.name+" (MiB)", "stored", d.stored()/mib)
			f.add(kind.name+" (MiB)", "written", float64(written)/mib)
		})
	}
	f.print()
}
