package store

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/internal/kv"
	"github.com/xetfs/xetfs/store/xorb"
)

func TestSweepDropsOnlyWhatNobodyKeepsOrWrites(t *testing.T) {
	r := newRig(t)
	c := noise(1, 60)
	kept, shared, dropped, rewritten, fresh := c[:5], c[5:10], c[10:20], c[20:40], c[40:]
	r.put(r.a, c[:40]...)
	r.put(r.b, shared...)
	sw := must(r.a.BeginSweep())
	defer sw.End()
	if _, err := r.a.BeginSweep(); err == nil {
		t.Error("two sweeps ran at once")
	}
	for _, k := range kept {
		sw.Keep(hashOf(k))
	}
	if n := must(sw.Run(t.Context(), true)).Chunks; n != 30 {
		t.Errorf("a dry run counted %d chunks, not 30", n)
	}
	r.has(r.a, c[:40]...)
	var wg sync.WaitGroup
	for _, w := range slices.Concat(rewritten, fresh) {
		wg.Go(func() { must(r.a.Put(Content, w)) })
	}
	must(sw.Run(t.Context(), false))
	wg.Wait()
	r = r.reopen()
	r.has(r.a, slices.Concat(kept, rewritten, fresh)...)
	r.has(r.b, shared...)
	r.lacks(r.a, ErrMissing, slices.Concat(shared, dropped)...)
}

func TestAnEndedSweepHasNoEffect(t *testing.T) {
	r := newRig(t)
	old := must(r.a.BeginSweep())
	old.End()
	sw := must(r.a.BeginSweep())
	old.End()
	c := noise(1, 1)
	r.put(r.a, c...)
	must(old.Run(t.Context(), false))
	must(sw.Run(t.Context(), false))
	r.has(r.a, c...)
}

func TestOnlyAChunkThatIsStillLeavingIsEvicted(t *testing.T) {
	r := newRig(t)
	c := noise(1, 4)
	var h []digest.Hash
	for _, data := range c {
		h = append(h, hashOf(data))
		check(t, r.a.Receive(Content, xorb.Chunk{Hash: hashOf(data), Size: len(data), Payload: data}, 7))
	}
	stay := r.a.Leave(h[:3])
	if r.a.Vouch(h[0], false) || !r.a.Vouch(h[3], true) {
		t.Error("a device vouches for exactly what it is not leaving")
	}
	r.put(r.a, c[1])
	first, rewritten := must(r.a.Evict(h[0])), must(r.a.Evict(h[1]))
	stay()
	if !first || rewritten || must(r.a.Evict(h[2])) || must(r.a.Evict(h[3])) {
		t.Error("the wrong chunks were evicted")
	}
	r.lacks(r.a, ErrMissing, c[0])
	must(r.Sync())
	r = openRig(t, r.killed())
	r.has(r.a, c[1:]...)
	var cached []digest.Hash
	check(t, r.a.EachCached(func(c Cached) error { cached = append(cached, c.Hash); return nil }))
	if !slices.Contains(cached, h[2]) || slices.Contains(cached, h[1]) || slices.Contains(cached, h[3]) {
		t.Errorf("custody was not kept; the cache is %v", cached)
	}
}

func logBytes(dir string) (n int64) {
	for _, path := range must(filepath.Glob(filepath.Join(dir, "xorbs", "*.vlog"))) {
		n += must(os.Stat(path)).Sys().(*syscall.Stat_t).Blocks * 512
	}
	return n
}

func TestCompactFreesBlocksAndLosesNothing(t *testing.T) {
	r := newRig(t)
	c := noise(1, 320)
	r.put(r.a, c[:200]...)
	r = r.reopen()
	r.put(r.a, c[200:]...)
	var kept [][]byte
	for i := 0; i < len(c); i += 16 {
		kept = append(kept, c[i])
	}
	r.put(r.b, c[1])
	if n := r.keepOnly(r.a, kept...).Chunks; n != 299 {
		t.Errorf("dropped %d chunks, not 299", n)
	}
	check(t, r.w.drain())
	before := logBytes(r.dir)
	var wg sync.WaitGroup
	wg.Go(func() {
		for range 10 {
			for _, k := range kept {
				if got, err := r.a.Read(hashOf(k), nil); err != nil || !bytes.Equal(got, k) {
					t.Errorf("a read during the compaction: %v", err)
				}
			}
		}
	})
	check(t, r.Compact(t.Context()))
	wg.Wait()
	if after := logBytes(r.dir); after > before/4 {
		t.Errorf("the logs went from %d to %d bytes", before, after)
	}
	for _, r := range []*rig{openRig(t, r.killed()), r.reopen()} {
		r.has(r.a, kept...)
		r.has(r.b, c[1])
		r.lacks(r.a, ErrMissing, c[1:16]...)
	}
}

func TestCompactPassesOverAXorbThatItCannotRead(t *testing.T) {
	r := newRig(t)
	c := noise(1, 2)
	r.put(r.a, c...)
	r.keepOnly(r.a, c[0])
	check(t, r.w.drain())
	key := must(r.index.get(hashOf(c[0]))).xorb.key(keyXorb)
	data := must(r.db.Get(key))
	check(t, r.db.Write(kv.Row{Key: key, Value: []byte{}}))
	check(t, r.Compact(t.Context()))
	check(t, r.db.Write(kv.Row{Key: key, Value: data}))
	r.has(r.a, c[0])
}

func TestNoMixOfWritesCleanupsAndKillsLosesAChunk(t *testing.T) {
	r := newRig(t)
	c, random := noise(1, 40), rand.New(rand.NewPCG(1, 2))
	models := [2]map[int][]byte{{}, {}}
	for range 50 {
		which := random.IntN(2)
		sc, model := []*Scope{r.a, r.b}[which], models[which]
		switch random.IntN(8) {
		case 0, 1:
			maps.DeleteFunc(model, func(i int, _ []byte) bool { return i%3 == which })
			r.keepOnly(sc, slices.Collect(maps.Values(model))...)
		case 2:
			check(t, r.Compact(t.Context()))
		case 3:
			must(r.Flush())
			dir := r.killed()
			r.close()
			r = openRig(t, dir)
		default:
			for _, i := range random.Perm(len(c))[:8] {
				model[i] = c[i]
				r.put(sc, c[i])
			}
		}
		for i, sc := range []*Scope{r.a, r.b} {
			r.has(sc, slices.Collect(maps.Values(models[i]))...)
		}
	}
}
