package gitref

import (
	"crypto/sha256"
	"strconv"
	"strings"
	"testing"

	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

func TestDescribeSaysWhatChanged(t *testing.T) {
	src := shardtree.New(newScope(t), nil)
	mkdir := func() shard.Entry { return shard.Entry{Kind: shard.KindDir, ID: ident.NewNode()} }
	// A file is written path=NSM: its node, its size and its mode, a character each.
	tree := func(files string) *shard.Entry {
		top := shard.Entry{Kind: shard.KindDir}
		for file := range strings.FieldsSeq(files) {
			path, is, _ := strings.Cut(file, "=")
			id := sha256.Sum256([]byte(is[:1]))
			e := shard.Entry{Kind: shard.KindFile, ID: ident.Node(id[:]), Content: shard.Hole(int64(is[1])), Mode: uint16(is[2])}
			top = must(src.Graft(t.Context(), top, path, &e, mkdir))
		}
		return &top
	}
	for _, c := range [][3]string{
		{"", "f=a00", "Add f"},
		{"notes/plan.md=a00", "notes/plan.md=a10", "Edit notes/plan.md"},
		{"f=a00", "f=a01", "Update f"},
		{"f=a00", "f=a00", "Update the folder"},
		{"d/f=a00 d/e/g=b00", "", "Delete 2 files in d/"},
		{"z=a00", "b=a00", "Rename z to b"},
		{"p/x=x00", "p/x=x00 p/aa=a00 p/ab=b00", "Add 2 files in p/"},
		{"f=a00 g=b00", "f=a10", "Change 2 files"},
		{"", "a\x1b\xff=a00", `Add "a\x1b\xff"`},
	} {
		if got := Describe(t.Context(), src, tree(c[0]), tree(c[1])); got != c[2] {
			t.Errorf("from %q to %q: %q, not %q", c[0], c[1], got, c[2])
		}
	}
	bomb := func(files string) *shard.Entry {
		e := tree(files)
		for range 20 {
			top := mkdir()
			for i := range 4 {
				top = must(src.Graft(t.Context(), top, strconv.Itoa(i), e, nil))
			}
			e = &top
		}
		return e
	}
	if got := Describe(t.Context(), src, bomb("f=a00"), bomb("f=a10")); got != "Change files" {
		t.Errorf("4^20 changes: %q", got)
	}
}

func TestAnyPathFitsInASubject(t *testing.T) {
	path := Printable(strings.Repeat("\xff\n", 1<<20))
	if message := "Rename " + path + " to " + path; signed(message).Subject() != message {
		t.Error("the subject changed")
	}
}
