package utxet

import (
	"bytes"
	"reflect"
	"strings"
	"testing"

	"github.com/xetfs/xetfs/store/digest"
)

func nth(i int) digest.Hash { return digest.BLAKE3.Sum(be.AppendUint32(nil, uint32(i))) }

func TestAFilterLacksNothingThatWasAdded(t *testing.T) {
	const chunks = 8000
	f, wrong := NewFilter(chunks*10/8), 0
	for i := range chunks {
		f.Add(nth(i))
	}
	for i := range chunks {
		if f.Lacks(nth(i)) {
			t.Fatalf("chunk %d is left out", i)
		} else if !f.Lacks(nth(chunks + i)) {
			wrong++
		}
	}
	if wrong > chunks/60 || len(NewFilter(1<<30).Bits) != MaxBloom {
		t.Errorf("%d false positives, or no cap", wrong)
	}
}

func TestPexHasTheSpecifiedKeys(t *testing.T) {
	a, b := nth(1), nth(2)
	want := &Pex{Added: []digest.Hash{a}, Dropped: []digest.Hash{b}}
	frame := want.AppendFrame(nil, PexID)
	if text := "\x14\x02d12:chunks_added32:" + string(a[:]) + "14:chunks_dropped32:" + string(b[:]) + "e"; string(frame[4:]) != text {
		t.Errorf("%q", frame)
	}
	if got, err := NewReader(bytes.NewReader(frame), 16).Next(); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestAFullPexIsReadAndADeepOneRefused(t *testing.T) {
	full := &Pex{Added: make([]digest.Hash, MaxHashes), Dropped: make([]digest.Hash, MaxHashes)}
	if _, err := decodePex(full.AppendFrame(nil, PexID)[6:]); err != nil {
		t.Error(err)
	}
	if _, err := decodePex([]byte("d1:x" + strings.Repeat("l", 1000) + strings.Repeat("e", 1001))); err == nil {
		t.Error("a thousand levels were decoded")
	}
}

func FuzzPex(f *testing.F) {
	f.Add((&Pex{Added: []digest.Hash{nth(1)}}).AppendFrame(nil, PexID)[6:])
	f.Add([]byte("d5:added6:abcdefe"))
	f.Fuzz(func(t *testing.T, payload []byte) {
		if m, err := decodePex(payload); err == nil {
			if again, err := decodePex(m.(*Pex).AppendFrame(nil, PexID)[6:]); err != nil || !reflect.DeepEqual(again, m) {
				t.Fatalf("%+v came back as %+v, %v", m, again, err)
			}
		}
	})
}
