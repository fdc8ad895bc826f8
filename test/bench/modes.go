//go:build linux

package main

import (
	"strings"
	"time"
)

func init() { register("modes", benchModes) }

// benchModes measures how soon an edit on one of four devices can be read on all
// the others. One folder goes through the modes, so all meet the same conditions.
func benchModes() {
	f, a := newFigures(), newDevice("a").mount()
	others := []*device{newDevice("b").join(a), newDevice("c").join(a), newDevice("d").join(a)}
	edit := func(name string, data []byte) float64 {
		return 1000 * seconds(func() {
			write(a.path(name), false, data)
			for _, d := range others {
				await(time.Millisecond, func() bool { return has(d.path(name), data) })
			}
		})
	}
	for range *runs {
		for _, m := range []struct{ name, args string }{
			{"best-effort", "best-effort"}, {"designated", "--source a"}, {"elected", "--source auto"}, {"broadcast", "--broadcasters a"},
			{"majority", "--algorithm majority"}, {"raft", "--algorithm raft"}, {"bft", "--algorithm bft"},
		} {
			if m.name == "elected" {
				write(a.path("ballast"), false, noise(mib)) // only a holds this, so the election goes its way
			}
			a.run(append([]string{"mode", a.dir}, strings.Fields(m.args)...)...)
			edit("small", noise(1000))
			// Commits are spaced out after a long run of them, which is not what is measured.
			for range 3 {
				time.Sleep(500 * time.Millisecond)
				f.add("small edit visible on all of 3 others (ms)", m.name, edit("small", noise(1000)))
			}
		}
	}
	f.print()
}
