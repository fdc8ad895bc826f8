package members

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/xetfs/xetfs/store/ident"
)

func TestSealedLogOpensOnlyUnchangedAndForItsDevice(t *testing.T) {
	l := founded(Writer)
	sealed := must(l.Seal(bob.key))
	if got := must(Unseal(bob.key, l.Folder(), sealed)); got.Hash() != l.Hash() || got.Traits() != traits || bytes.Contains(sealed, ann.id[:]) {
		t.Error("the log changed, or is stored in the clear")
	}
	if _, err := Unseal(ann.key, l.Folder(), sealed); err == nil {
		t.Error("another device opened it")
	}
	if _, err := Unseal(bob.key, ident.Folder{1}, sealed); err == nil {
		t.Error("it opened as another folder's")
	}
	for i := range sealed {
		altered := slices.Clone(sealed)
		altered[i]++
		_, err := Unseal(bob.key, l.Folder(), altered)
		_, cut := Unseal(bob.key, l.Folder(), sealed[:i])
		if err == nil || cut == nil || strings.Contains(err.Error(), "newer xetfs") != (i == len(sealMagic)) {
			t.Errorf("byte %d: altered %v, cut %v", i, err, cut)
		}
	}
}

func FuzzUnsealGivesOnlyWhatWasSealed(f *testing.F) {
	l := founded(Writer)
	f.Add(must(l.Seal(ann.key)))
	f.Fuzz(func(t *testing.T, sealed []byte) {
		if got, err := Unseal(ann.key, l.Folder(), sealed); err == nil && got.Hash() != l.Hash() {
			t.Fatal("another log came out")
		}
	})
}
