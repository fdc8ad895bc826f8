package journal

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var sample = [][]byte{[]byte("one"), []byte("second"), {0}}

func create(t testing.TB) (f *File, path string, data []byte) {
	path = filepath.Join(t.TempDir(), "journal")
	f, err := Create(path, sample[0])
	check(t, err)
	t.Cleanup(func() { _ = f.Close() })
	for _, r := range sample[1:] {
		check(t, f.Append(r))
	}
	check(t, f.Sync())
	data, err = os.ReadFile(path)
	check(t, err)
	return f, path, data
}

func TestRecordsComeBackInOrder(t *testing.T) {
	f, path, data := create(t)
	if f.Append(nil) == nil {
		t.Error("an empty record, which would hide later ones, was taken")
	}
	records, torn, err := Read(path)
	if !slices.EqualFunc(records, sample, bytes.Equal) || torn || err != nil || f.Size() != int64(len(data)) {
		t.Errorf("%q, torn %t, %v", records, torn, err)
	}
	if records, torn, err := Read(path + "-absent"); records != nil || torn || err != nil {
		t.Errorf("an absent journal: %q, torn %t, %v", records, torn, err)
	}
}

func TestACutOrFlippedByteKeepsTheRecordsBeforeIt(t *testing.T) {
	_, _, data := create(t)
	start := headerSize
	for n, r := range sample {
		end := start + frameHeader + len(r)
		for at := start; at < end; at++ {
			flipped := bytes.Clone(data)
			flipped[at] ^= 1
			for _, bad := range [][]byte{data[:at], flipped, slices.Concat(data[:start], make([]byte, 64))} {
				records, torn, err := parse(bad)
				if !slices.EqualFunc(records, sample[:n], bytes.Equal) || torn != (len(bad) > start) || err != nil {
					t.Fatalf("%x: %q, torn %t, %v", bad, records, torn, err)
				}
			}
		}
		start = end
	}
}

func TestANewerJournalIsRefused(t *testing.T) {
	if _, _, err := parse([]byte("XJNL\x02")); err == nil || !strings.Contains(err.Error(), "newer xetfs") {
		t.Error(err)
	}
}

func TestAReplacedJournalTakesNoMoreRecords(t *testing.T) {
	f, path, _ := create(t)
	check(t, f.Check(path))
	next, err := Create(path)
	check(t, err)
	check(t, next.Close())
	if f.Check(path) == nil || f.Append(sample[0]) == nil || f.Sync() == nil {
		t.Error("the old file still takes records")
	}
}

func FuzzParse(f *testing.F) {
	_, _, data := create(f)
	f.Add(data)
	f.Fuzz(func(t *testing.T, data []byte) {
		records, torn, err := parse(data)
		again := append([]byte(magic), version)
		for _, r := range records {
			again = appendFrame(again, r)
		}
		if err == nil && (torn == bytes.Equal(again, data) || len(records) > 0 && !bytes.HasPrefix(data, again)) {
			t.Fatalf("%x gave %q, torn %t", data, records, torn)
		}
	})
}
