package store

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/internal/kv"
	"github.com/xetfs/xetfs/store/xorb"
)

// tamper changes the database of a store that is not open.
func tamper(t *testing.T, dir string, edit func(*kv.DB) error) {
	t.Helper()
	db := must(kv.Open(Options{Dir: dir}.dirs(), quiet))
	check(t, edit(db))
	check(t, db.Close())
}

// byHand stops the background checkpoints, so that a test decides what is indexed.
func (r *rig) byHand() {
	r.stop()
	r.running.Wait()
	r.t.Cleanup(func() {
		check(r.t, r.w.closeStaging())
		check(r.t, r.db.Close())
		r.Store = nil
	})
}

// commitByHand takes the open xorb to the database, and no further.
func (r *rig) commitByHand() {
	r.w.seal()
	check(r.t, r.w.commitSealed())
}

func (r *rig) intact(want bool, marks ...Mark) {
	r.t.Helper()
	for _, m := range marks {
		if r.Intact(m) != want {
			r.t.Errorf("Intact(%+v) is %t", m, !want)
		}
	}
}

func TestWhatWasFlushedSurvivesKills(t *testing.T) {
	r := newRig(t)
	var all [][]byte
	var marks []Mark
	for round, n := range []int{130, 3} {
		chunks := noise(byte(round), n)
		for half := range slices.Chunk(chunks, n/2) {
			r.put(r.a, half...)
			r.put(r.b, half[0])
			marks = append(marks, must(r.Flush()))
		}
		all = append(all, chunks...)
		r = openRig(t, r.killed())
		r.has(r.a, all...)
		r.has(r.b, chunks[0])
		r.lacks(r.b, ErrMissing, all[1])
		r.intact(true, marks...)
	}
}

func TestPowerLossInTheStagingFileLosesOnlyLaterMarks(t *testing.T) {
	r := newRig(t)
	c := noise(1, 2)
	r.put(r.a, c[0])
	synced := must(r.Sync())
	r.put(r.a, c[1])
	flushed := must(r.Flush())
	dir := r.killed()
	path := stagingPath(filepath.Join(dir, "open"), flushed.xorb)
	check(t, os.Truncate(path, must(os.Stat(path)).Size()-1))
	r = openRig(t, dir)
	for range 2 {
		r.has(r.a, c[0])
		r.lacks(r.a, ErrMissing, c[1])
		r.intact(true, Mark{}, synced)
		r.intact(false, flushed)
		r = r.reopen()
	}
}

func TestPowerLossOfAXorbEndsTheIntactMarksThere(t *testing.T) {
	for name, lose := range map[string]func(xorbID) []kv.Row{
		"value": func(id xorbID) []kv.Row { return []kv.Row{{Key: id.key(keyXorb), Value: []byte{}}} },
		"all":   func(id xorbID) []kv.Row { return []kv.Row{{Key: id.key(keyXorb)}, {Key: id.key(keyRecord)}} },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.byHand()
			c := noise(1, 3)
			var marks []Mark
			for i := range c {
				r.put(r.a, c[i])
				r.commitByHand()
				marks = append(marks, must(r.Flush()))
			}
			check(t, r.db.Write(lose(marks[0].xorb)...))
			r = openRig(t, r.killed())
			r.has(r.a, c[0], c[2])
			r.lacks(r.a, ErrMissing, c[1])
			r.intact(true, marks[0])
			r.intact(false, marks[1:]...)
			must(r.Reindex())
			must(r.Verify(t.Context(), func(int64) {}, func(h digest.Hash) { t.Errorf("%v passes for damaged", h) }))
		})
	}
}

func TestACrashDuringRecoveryDoesNotReviveLostMarks(t *testing.T) {
	r := newRig(t)
	r.byHand()
	c := noise(1, 2)
	r.put(r.a, c[0])
	kept := must(r.Flush())
	dir := r.killed()
	r.put(r.a, c[1])
	lost := must(r.Flush())
	tamper(t, dir, func(db *kv.DB) error {
		s := &Store{db: db, log: quiet, index: newIndex(db)}
		return s.replay([]xorbID{kept.xorb}, filepath.Join(dir, "open"), kept.xorb.epoch(), &Mark{xorb: kept.xorb}, false)
	})
	r = openRig(t, dir)
	r.has(r.a, c[0])
	r.intact(true, kept)
	r.intact(false, lost)
}

func TestAKillWhileAChunkMovesKeepsASyncedGrant(t *testing.T) {
	r := newRig(t)
	c := noise(1, 1)[0]
	r.put(r.a, c)
	check(t, r.w.drain())
	r.byHand()
	home := must(r.index.get(hashOf(c))).xorb
	r.put(r.b, c)
	r.commitByHand()
	must(r.Sync())
	check(t, r.move(hashOf(c), home))
	check(t, r.w.checkpoint())
	check(t, r.w.checkpoint())
	r = openRig(t, r.killed())
	r.has(r.b, c)
}

func TestALineThatPointsToALostCopyDoesNotHideTheOldOne(t *testing.T) {
	r := newRig(t)
	c := noise(1, 2)
	r.put(r.a, c[0])
	check(t, r.w.drain())
	r.byHand()
	r.put(r.a, c[1])
	torn := must(r.Flush()).xorb
	check(t, r.move(hashOf(c[0]), torn-1))
	r.commitByHand()
	r.put(r.b, c[0])
	must(r.Flush())
	check(t, r.db.Write(kv.Row{Key: torn.key(keyXorb)}, kv.Row{Key: torn.key(keyRecord)}))
	r = openRig(t, r.killed())
	r.has(r.a, c...)
}

func TestAFlippedByteLosesOneChunkUntilItIsStoredAgain(t *testing.T) {
	r := newRig(t)
	c := noise(1, 12)
	r.put(r.a, c[:6]...)
	check(t, r.w.drain())
	r.put(r.a, c[6:]...)
	r.close()
	flip(t, r.dir, "xorbs/*.vlog", c[0], 7)
	flip(t, r.dir, "xorbs/*.vlog", c[1], 7)
	flip(t, r.dir, "xorbs/*.vlog", c[2], 7)
	r = r.reopen()
	r.put(r.a, c[2]) // before any read has noticed
	var damaged []digest.Hash
	checked := must(r.Verify(t.Context(), func(int64) {}, func(h digest.Hash) { damaged = append(damaged, h) }))
	if checked != 12 || !slices.Equal(damaged, []digest.Hash{hashOf(c[0]), hashOf(c[1])}) || r.a.Vouch(damaged[0], false) {
		t.Fatalf("checked %d, damaged %v", checked, damaged)
	}
	check(t, r.Compact(t.Context()))
	if !r.a.Damaged(damaged[0]) {
		t.Error("a damaged chunk passes for sound after it has moved")
	}
	r.lacks(r.a, ErrDamaged, c[:2]...)
	r.has(r.a, c[2:]...)
	r.put(r.a, c[0])
	check(t, r.a.Receive(Content, xorb.Chunk{Hash: hashOf(c[1]), Size: len(c[1]), Payload: c[1]}, 1))
	if info := must(r.a.Stat(hashOf(c[1]))); !info.Here || !info.Own {
		t.Errorf("after healing: %+v", info)
	}
	r = r.reopen()
	r.has(r.a, c...)
}

func TestEmptyLogsAndADamagedLogHeaderDoNotStopOpen(t *testing.T) {
	r := newRig(t)
	c := noise(1, 6)
	r.put(r.a, c...)
	r.close()
	flip(t, r.dir, "xorbs/*.vlog", nil, 3)
	for _, name := range []string{"index/00042.mem", "xorbs/000042.vlog"} {
		check(t, os.WriteFile(filepath.Join(r.dir, name), nil, 0o600))
	}
	r = r.reopen()
	r.has(r.a, c...)
}

func TestALostIndexIsRebuilt(t *testing.T) {
	r := newRig(t)
	c := noise(1, 12)
	r.put(r.a, c...)
	r.put(r.b, c[0])
	r.keepOnly(r.a, c[:6]...)
	check(t, r.Compact(t.Context()))
	mark := must(r.Sync())
	r.close()
	tamper(t, r.dir, func(db *kv.DB) error { return db.DeletePrefix([]byte{keyIndex}) })
	r = r.reopen()
	r.has(r.a, c[:6]...)
	r.has(r.b, c[0])
	r.lacks(r.b, ErrMissing, c[1])
	r.intact(true, mark)

	check(t, r.db.Write(kv.Row{Key: indexKey(hashOf(c[0]))}, kv.Row{Key: indexKey(hashOf(c[1])), Value: []byte{0xff}}))
	if n := must(r.Reindex()); n != 2 {
		t.Errorf("Reindex restored %d entries, not 2", n)
	}
	r = r.reopen()
	r.has(r.a, c[:6]...)
	r.has(r.b, c[0])
}

func TestCompactRefusesToTrustADamagedIndex(t *testing.T) {
	r := newRig(t)
	var chunks [][]byte
	for i := range 600 {
		chunks = append(chunks, be.AppendUint32(nil, uint32(i)))
	}
	r.put(r.a, chunks...)
	r.close()
	// The index comes before the records, and this hash lies in its middle.
	i := slices.IndexFunc(chunks, func(c []byte) bool { return hashOf(c)[0]&0xf0 == 0x80 })
	h := hashOf(chunks[i])
	flip(t, r.dir, "index/*.sst", h[8:], 0)
	r = r.reopen()
	if err := r.Compact(t.Context()); err == nil || !strings.Contains(err.Error(), "index is damaged") {
		t.Errorf("Compact: %v", err)
	}
	must(r.Reindex())
	r.has(r.a, chunks...)

	// Each run leaves a table, so Badger merges the damaged one away.
	copies := must(filepath.Glob(filepath.Join(r.dir, "index/damaged/*.sst")))
	for i := range 8 {
		r.put(r.a, be.AppendUint64(nil, uint64(i)))
		r.close()
		r = r.reopen()
	}
	if err := r.Compact(t.Context()); err == nil || r.IndexDamage() == nil || len(copies) == 0 {
		t.Errorf("later, Compact gives %v, and the copies are %v", err, copies)
	}
}
