package tree

import (
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/xetfs/xetfs/internal/binenc"
	"github.com/xetfs/xetfs/internal/durable"
	"github.com/xetfs/xetfs/internal/journal"
	"github.com/xetfs/xetfs/store"
)

// damagedSuffix names the copy of a journal that was found damaged.
const damagedSuffix = ".damaged"

// record is one of the journal's. With no raw, it stands for a stretch that cannot be read.
type record struct {
	raw  []byte
	mark store.Mark
	ops  []op
}

func decodeRecord(raw []byte) (rec record, err error) {
	if rec.raw = raw; raw == nil {
		return rec, nil
	}
	r := binenc.NewReader(raw)
	for rec.mark = store.ReadMark(r); r.Len() > 0; {
		rec.ops = append(rec.ops, readOp(r))
	}
	return rec, r.End()
}

func (r record) is(code opcode) bool { return len(r.ops) > 0 && r.ops[0].code == code }

// survivors returns the records that are safe to replay. They end before the first
// whose chunks were lost with the power. A change names paths, which mean nothing
// after a gap, so what follows one counts only if a checkpoint follows too.
func (t *Tree) survivors() ([]record, error) {
	raws, err := journal.Read(t.opts.Journal)
	if err != nil {
		return nil, err
	}
	records := make([]record, len(raws))
	synced := int64(1)
	for i, raw := range raws {
		if records[i], err = decodeRecord(raw); err != nil {
			return nil, fmt.Errorf("cannot read %s: %w", t.opts.Journal, err)
		}
		if records[i].is(opSynced) {
			synced = max(synced, records[i].ops[0].size)
		}
	}
	gap := slices.IndexFunc(records, func(r record) bool { return r.raw == nil })
	if gap < 0 {
		gap = len(records)
	} else if int64(gap) >= synced {
		t.opts.Log.Warn("the journal has a record that a crash tore before it was synced")
	} else if err := t.keepDamaged(); err != nil {
		return nil, err
	}
	var kept []record
	safe, adrift := 0, false
	for i, rec := range records {
		// A gap hides how many records it held, so counts that lie beyond it are void.
		if rec.raw == nil || i > gap && rec.is(opSynced) {
			adrift = adrift || rec.raw == nil
			continue
		}
		if (int64(i) >= synced || i > gap) && !t.scope.Intact(rec.mark) {
			t.opts.Log.Warn("changes that were never fsynced were lost with the power", "records", len(records)-i)
			break
		}
		if kept, adrift = append(kept, rec), adrift && !rec.is(opRoot); !adrift {
			safe = len(kept)
		}
	}
	return kept[:safe], nil
}

// keepDamaged sets the journal aside before a replay replaces it.
func (t *Tree) keepDamaged() error {
	path := t.opts.Journal + damagedSuffix
	t.opts.Log.Error("the journal is damaged where it had been synced", "copy", path)
	data, err := os.ReadFile(t.opts.Journal)
	if err == nil {
		t.scope.Spare()
		err = durable.WriteFile(path, data)
	}
	if err != nil {
		return fmt.Errorf("the journal is damaged, and cannot be set aside: %w", err)
	}
	return nil
}

// Warnings tells of doubtful ignore rules, and of damage to the journal until the
// user removes the copy of it.
func (t *Tree) Warnings() []string {
	_ = t.readRules() // the last ones hold
	warnings := slices.Clone(t.Rules().Problems)
	path := t.opts.Journal + damagedSuffix
	info, err := os.Stat(path)
	if err != nil {
		return warnings
	}
	return append(warnings, fmt.Sprintf("the journal was found damaged on %s, so owners, hard links and the last uncommitted changes before then may be lost; check them, then delete %s",
		info.ModTime().Format(time.DateTime), path))
}
