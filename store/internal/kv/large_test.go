package kv

import (
	"bytes"
	"errors"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
)

var errWrong = errors.New("the value has the wrong bytes")

func expect(db *DB, key string, want []byte) error {
	return db.ViewLarge([]byte(key), func(got []byte) error {
		if !bytes.Equal(got, want) {
			return errWrong
		}
		return nil
	})
}

func TestARememberedPlaceEndsWithItsValueOrItsDatabase(t *testing.T) {
	db := open(t, t.TempDir())
	for b := range byte(3) {
		value := bytes.Repeat([]byte{b}, LargeValue)
		check(t, db.Write(Row{Key: []byte("k"), Value: value}, Row{Key: []byte("kept"), Value: value}))
		check(t, errors.Join(expect(db, "k", value), expect(db, "k", value)))
	}
	check(t, db.Write(Row{Key: []byte("k")}))
	if err := expect(db, "k", nil); !errors.Is(err, ErrNotFound) {
		t.Errorf("reading a deleted value: %v", err)
	}
	view := func() error { return db.ViewLarge([]byte("kept"), func([]byte) error { return nil }) }
	check(t, errors.Join(view(), db.Close()))
	if view() == nil {
		t.Error("a closed database was read")
	}
}

func TestLargeValuesAreReadWhileTheirLogIsRemapped(t *testing.T) {
	dir := t.TempDir()
	db, value := open(t, dir), bytes.Repeat([]byte{7}, LargeValue)
	defer func() { _ = db.Close() }()
	check(t, db.Write(Row{Key: []byte("k"), Value: value}))
	var done atomic.Bool
	var reader sync.WaitGroup
	defer reader.Wait()
	defer done.Store(true)
	reader.Go(func() {
		for last := false; !last; {
			last = done.Load()
			if err := expect(db, "k", value); err != nil {
				t.Error(err)
				return
			}
		}
	})
	filler := make([]byte, 8<<20)
	for range valueLogSize / len(filler) {
		check(t, db.Write(Row{Key: []byte("filler"), Value: filler}))
	}
	if logs, _ := filepath.Glob(filepath.Join(dir, "*"+valueLogExt)); len(logs) < 2 {
		t.Error("the log was not rotated")
	}
}
