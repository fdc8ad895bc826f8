package kv

import (
	"bytes"
	"errors"
	"runtime"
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

func TestAMappingOutlastsTheReadOfARememberedPlace(t *testing.T) {
	db, value := open(t, t.TempDir()), bytes.Repeat([]byte{7}, LargeValue)
	check(t, db.Write(Row{Key: []byte("k"), Value: value}))
	check(t, expect(db, "k", value))
	closed := make(chan error, 1)
	check(t, db.ViewLarge([]byte("k"), func(got []byte) error {
		go func() { closed <- db.Close() }()
		// A reader is turned away once Close waits for the lock.
		for len(closed) == 0 && db.places.inUse.TryRLock() {
			db.places.inUse.RUnlock()
			runtime.Gosched()
		}
		if len(closed) > 0 || !bytes.Equal(got, value) {
			return errWrong
		}
		return nil
	}))
	check(t, <-closed)
}
