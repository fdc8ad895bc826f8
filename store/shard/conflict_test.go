package shard

import (
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/xetfs/xetfs/store/ident"
)

func TestConflictCopyKeepsTheExtension(t *testing.T) {
	e := Entry{Kind: KindFile, Writer: "Ann's pc", Git: ident.Git{0xab, 0xcd, 0xef, 0x12}}
	for of, want := range map[string]string{"plan.md": "plan*.md", "a.tar.gz": "a.tar*.gz", "main": "main*", ".bashrc": ".bashrc*"} {
		want = strings.Replace(want, "*", ".conflict-Ann-s-pc-abcdef1", 1)
		if got := e.ConflictCopy(of, Content{}, 0).Name; got != want {
			t.Errorf("the copy of %s is %s, not %s", of, got, want)
		}
	}
}

func TestConflictCopiesAreLegalAndDistinct(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		letters := rapid.SampledFrom([]string{"x", "é", "語", "\x80"})
		stem := strings.Repeat(letters.Draw(t, "letter"), rapid.IntRange(1, MaxName).Draw(t, "length"))
		of := stem + rapid.StringMatching(`(\.x{0,40})?`).Draw(t, "extension")
		of = of[max(0, len(of)-MaxName):]
		e := Entry{Kind: KindFile, Writer: rapid.StringN(0, -1, MaxWriter).Draw(t, "writer")}
		first, second := e.ConflictCopy(of, Hole(1), 0), e.ConflictCopy(of, Hole(1), 1)
		for _, c := range []Entry{first, second} {
			if !ValidName(c.Name) || utf8.ValidString(of) && !utf8.ValidString(c.Name) || c.ID == e.ID || *c.Conflict != (Conflict{of, Hole(1)}) {
				t.Fatalf("the copy is %+v", c)
			}
		}
		if first.Name == second.Name || first.ID == second.ID || !first.Equal(new(e.ConflictCopy(of, Hole(1), 0))) {
			t.Fatalf("the attempts give %q and %q", first.Name, second.Name)
		}
	})
}

func TestEditedCopyIsNotUntouched(t *testing.T) {
	e := Entry{Name: "f", Kind: KindFile, Writer: "A"}
	c := e.ConflictCopy("f", Content{}, 0)
	edited := c
	edited.Git[0]++
	if !c.UntouchedCopy() || edited.UntouchedCopy() || e.UntouchedCopy() {
		t.Errorf("fresh %t, edited %t, no copy %t", c.UntouchedCopy(), edited.UntouchedCopy(), e.UntouchedCopy())
	}
}
