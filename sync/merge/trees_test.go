package merge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/xetfs/xetfs/gitref"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// run applies a script such as "d/f=text; mv d e; chmod e/f 755".
func (e *editor) run(script string) shard.Entry {
	for step := range strings.SplitSeq(script, ";") {
		args := append(strings.Fields(step), "", "", "")
		change := func(fn func(*shard.Entry)) {
			entry := *e.get(args[1])
			fn(&entry)
			e.set(args[1], &entry)
		}
		switch args[0] {
		case "":
		case "rm":
			e.set(args[1], nil)
		case "mv":
			e.move(args[1], args[2])
		case "mkdir":
			e.set(args[1], new(e.entry(shard.KindDir)))
		case "chmod":
			change(func(f *shard.Entry) { f.Mode = uint16(must(strconv.ParseUint(args[2], 8, 16))) })
		case "xattrs":
			change(func(f *shard.Entry) {
				f.Xattrs = nil
				for _, pair := range args[2 : len(args)-3] {
					f.Xattrs = append(f.Xattrs, shard.Xattr{Name: "user." + pair[:1], Value: pair[2:]})
				}
			})
		case "conflict":
			change(func(f *shard.Entry) { f.Conflict = &shard.Conflict{Of: args[2]} })
		case "resolve":
			change(func(f *shard.Entry) { f.Conflict = nil })
		default:
			path, data, _ := strings.Cut(args[0], "=")
			e.write(path, data)
		}
	}
	return e.top
}

var conflictMark = regexp.MustCompile(`\.conflict-(\w+)-[0-9a-f]{7}`)

// show lists files and empty directories. The mark of A's conflict copy reads ~A.
func (w *world) show(top shard.Entry) string {
	var out []string
	w.walk(&top, func(path string, e *shard.Entry) {
		text := conflictMark.ReplaceAllString(path, "~$1")
		switch {
		case e.Kind != shard.KindDir:
			text += "=" + w.data(e)
		case e.Listing.IsZero() || e.Mode != 0o644:
			text += "/"
		default:
			return
		}
		if e.Mode != 0o644 {
			text += fmt.Sprintf("(%o)", e.Mode)
		}
		for _, x := range e.Xattrs {
			text += "[" + x.Name[5:] + ":" + x.Value + "]"
		}
		if e.Conflict != nil {
			text += "!"
		}
		out = append(out, text)
	})
	return strings.Join(out, " ")
}

// sides returns a base, what A made of it, and what B made of it 10 s later.
func (w *world) sides(base, a, b string) (o, x, y shard.Entry) {
	o = w.edit(shard.Entry{}, "O", 0).run(base)
	return o, w.edit(o, "A", 10).run(a), w.edit(o, "B", 20).run(b)
}

var long, cut = strings.Repeat("n", 250), strings.Repeat("n", 232)

var treeCases = []struct {
	name, base, a, b string
	policy           Policy
	want             string
	swapped          string // if it differs, with the sides exchanged
}{
	{name: "separate edits", base: "f=0; d/g=0", a: "f=1; d/x=3", b: "d/g=2", want: "d/g=2 d/x=3 f=1"},
	{name: "version-vector keeps both", base: "f.txt=0", a: "f.txt=1", b: "f.txt=2", policy: Policy{Strategy: VersionVector}, want: "f~A.txt=1! f.txt=2"},
	{name: "3-way-merge keeps both", base: "f=0", a: "f=1", b: "f=2", policy: Policy{Strategy: ThreeWay}, want: "f=2 f~A=1!"},
	{name: "last write wins", base: "f=0", a: "f=1", b: "f=2", policy: Policy{Strategy: LastWriteWins}, want: "f=2"},
	{name: "timestamp outside the window", base: "f=0", a: "f=1", b: "f=2", policy: Policy{Timestamp, 10*time.Second - 1}, want: "f=2"},
	{name: "timestamp inside the window", base: "f=0", a: "f=1", b: "f=2", policy: Policy{Timestamp, 10 * time.Second}, want: "f=2 f~A=1!"},
	{name: "a touch does not beat an edit", base: "f=0", a: "f=1", b: "f=0", policy: Policy{Strategy: LastWriteWins}, want: "f=1"},
	{name: "a delete holds", base: "f=0; d/g=0", a: "rm f; rm d", b: "x=1", want: "x=1"},
	{name: "edit outlives delete", base: "f=0", a: "f=1", b: "rm f", want: "f=1"},
	{name: "edit outlives its directory", base: "d/e/f=0; d/e/g=0; d/h=0", a: "d/e/f=1", b: "rm d", want: "d/e/f=1"},
	{name: "rename outlives delete", base: "f=0", a: "mv f g", b: "rm f", want: "g=0"},
	{name: "edit follows a renamed file", base: "f=0", a: "f=1", b: "mv f g", want: "g=1"},
	{name: "edit follows a renamed directory", base: "d/e/f=0", a: "d/e/f=1; d/n=2", b: "mv d x", want: "x/e/f=1 x/n=2"},
	{name: "edits follow a swap", base: "f=0; g=1", a: "f=2", b: "mv f t; mv g f; mv t g", want: "f=1 g=2"},
	{name: "conflict follows a rename", base: "f=0", a: "f=1", b: "f=2; mv f d/g", want: "d/g=2 d/g~A=1!"},
	{name: "made again counts as an edit", base: "f=0", a: "rm f; f=1", b: "mv f g", want: "g=1"},
	{name: "rename over an edited file", base: "f=0; g=1", a: "mv g f", b: "f=2", want: "f=2 f~O=1!"},
	{name: "file renamed twice", base: "f=0", a: "mv f x", b: "mv f y", want: "x=0", swapped: "y=0"},
	{name: "directory renamed twice", base: "d/f=0", a: "mv d x; x/a=1", b: "mv d y; y/b=2", want: "x/a=1 x/b=2 x/f=0", swapped: "y/a=1 y/b=2 y/f=0"},
	{name: "two directories renamed to one name", base: "p/f=0; q/g=1", a: "mv p x", b: "mv q x", want: "x/f=0 x/g=1"},
	{name: "directories moved into each other", base: "p/f=0; q/g=1", a: "mv p q/p", b: "mv q p/q", want: "q/g=1 q/p/f=0", swapped: "p/f=0 p/q/g=1"},
	{name: "move into a new directory", base: "f=0", a: "mv f n/e/w", b: "f=1", want: "n/e/w=1"},
	{name: "move out of a deleted directory", base: "d/e/f=0; d/g=0", a: "mv d/e/f f; rm d", b: "d/e/f=1", want: "f=1"},
	{name: "move into a directory that the other deleted", base: "d/g=0; p/f=1", a: "mv p d/p", b: "rm d", want: "d/p/f=1"},
	{name: "new file against new directory", a: "x/f=1", b: "x=2", policy: Policy{Strategy: LastWriteWins}, want: "x/f=1 x~B=2!"},
	{name: "edited file against directory", base: "x=0", a: "x=1", b: "rm x; mkdir x", want: "x/ x~A=1!"},
	{name: "edited directory against file", base: "x/f=0", a: "x/f=1", b: "rm x; x=2", want: "x/f=1 x~B=2!"},
	{name: "one import on both", a: "d/e/f=1; g=2", b: "d/e/f=1; g=2", want: "d/e/f=1 g=2"},
	{name: "the same edit", base: "f=0", a: "f=1", b: "f=1", want: "f=1"},
	{name: "new directories unite", a: "d/f=1; d/a=3", b: "d/f=2; mkdir d/e", want: "d/a=3 d/e/ d/f=2 d/f~A=1!"},
	{name: "mode and content", base: "d/f=0", a: "chmod d/f 755; chmod d 700", b: "d/f=1", want: "d/(700) d/f=1(755)"},
	{name: "two modes", base: "f=0", a: "chmod f 600", b: "f=0; chmod f 755", want: "f=0(755)"},
	{name: "xattrs by name", base: "f=0; xattrs f a:0 b:0", a: "xattrs f a:1 b:0 c:1", b: "f=1; xattrs f a:0 d:2", want: "f=1[a:1][c:1][d:2]"},
	{name: "symlinks", base: "l=@x", a: "l=@y", b: "l=@z", want: "l=@z l~A=@y!"},
	{name: "symlink against file", base: "f=0", a: "f=1", b: "f=@z", want: "f=@z f~A=1!"},
	{name: "a resolved copy stays resolved", base: "c=0; conflict c f", a: "resolve c", b: "chmod c 600", want: "c=0(600)"},
	{name: "255-byte name", a: long + "x.txt=1", b: long + "x.txt=2", want: cut + "~A.txt=1! " + long + "x.txt=2"},
	{name: "the copy's name is taken", base: "f=0; " + copyName + "=9", a: "f=1", b: "f=2", want: "f=2 f~A=9 f~A-2=1!"},
	{name: "the copy is there already", base: "f=0; " + copyName + "=1", a: "f=1", b: "f=2", want: "f=2 f~A=1"},
}

// copyName is what A's "1" is called when it loses f.
const copyName = "f.conflict-A-56a6051"

func TestTreesMerge(t *testing.T) {
	for _, c := range treeCases {
		t.Run(c.name, func(t *testing.T) {
			w := newWorld(t)
			base, a, b := w.sides(c.base, c.a, c.b)
			check := func(ours, theirs shard.Entry, want string) {
				t.Helper()
				top := must(Trees(t.Context(), w.src, base, ours, theirs, c.policy))
				w.src.Forget() // so that the result must decode
				if got := w.show(top); got != want || !w.rebuilt(top).Equal(&top) {
					t.Errorf("got  %s\nwant %s, with its git ids and totals", got, want)
				}
			}
			check(a, b, c.want)
			check(b, a, cmp.Or(c.swapped, c.want))
		})
	}
}

func TestConflictCopyRemembersItsOriginalAndBase(t *testing.T) {
	w := newWorld(t)
	base, a, b := w.sides("f=0", "f=1", "f=2")
	merged := w.edit(must(Trees(t.Context(), w.src, base, a, b, Policy{})), "", 0)
	original := w.edit(base, "", 0).get("f")
	if c := merged.get(copyName); *c.Conflict != (shard.Conflict{Of: "f", Base: original.Content}) || c.ID == original.ID || merged.get("f").ID != original.ID {
		t.Errorf("the copy is %+v of %+v", c, c.Conflict)
	}
}

func TestTooManyChangesToFollowStillLoseNothing(t *testing.T) {
	for _, c := range treeCases {
		for limit := 1; limit < 8; limit++ {
			w := newWorld(t)
			base, a, b := w.sides(c.base, c.a, c.b)
			contents := func(top shard.Entry) map[string]bool {
				set := make(map[string]bool)
				w.walk(&top, func(_ string, e *shard.Entry) { set[w.data(e)] = true })
				return set
			}
			top := must(treesWithin(t.Context(), w.src, base, a, b, Policy{}, limit))
			got := contents(top)
			for data := range contents(must(Trees(t.Context(), w.src, base, a, b, Policy{}))) {
				if data != "" && !got[data] && !contents(base)[data] {
					t.Errorf("%s, within %d changes: %s is not in %s", c.name, limit, data, w.show(top))
				}
			}
		}
	}
	w := newWorld(t)
	base, a, b := w.sides("d/f=0; d/g=0; d/h=0; d/i=0", "d/f=1; d/g=1; rm d/h", "d/f=2; chmod d/g 600; d/h=2; rm d/i; d/j=2")
	if got := w.show(must(treesWithin(t.Context(), w.src, base, a, b, Policy{}, 1))); got != "d/f=2 d/f~A=1! d/g=1(600) d/h=2 d/j=2" {
		t.Errorf("by path: %s", got)
	}
}

// repeated returns a directory that holds n entries, named by number.
func (w *world) repeated(n int, e func() shard.Entry) shard.Entry {
	changes := make([]shardtree.Change, n)
	for i := range changes {
		kid := e()
		kid.Name = strconv.Itoa(i)
		changes[i] = shardtree.Change{Name: kid.Name, Entry: &kid}
	}
	return must(w.src.Edit(w.t.Context(), w.entry(shard.KindDir), changes))
}

func TestCostFollowsTheChange(t *testing.T) {
	w := newWorld(t)
	e := w.edit(shard.Entry{}, "O", 0)
	base := w.repeated(20, func() shard.Entry {
		return w.repeated(20, func() shard.Entry { return w.repeated(50, func() shard.Entry { return e.file("0") }) })
	})
	a, b := w.edit(base, "A", 1).run("3/4/5=1; mv 7 3/seven"), w.edit(base, "B", 2).run("7/1/2=2; rm 9/9/9")
	w.src.Forget()
	w.reads = 0
	merged := w.edit(must(Trees(t.Context(), w.src, base, a, b, Policy{})), "", 0)
	if w.reads > 50 {
		t.Errorf("read %d of %d shards", w.reads, len(w.chunks))
	}
	if merged.top.Totals.Files != 19_999 || w.data(merged.get("3/seven/1/2")) != "2" || w.data(merged.get("3/4/5")) != "1" {
		t.Errorf("the merge has %d files, or lacks an edit", merged.top.Totals.Files)
	}
}

// bomb returns 4^20 files in 20 shards. Two bombs differ only in their files.
func (w *world) bomb(data string) shard.Entry {
	w.ids = 1 << 32
	e := w.edit(shard.Entry{}, "H", 0).file(data)
	for range 20 {
		e = w.repeated(4, func() shard.Entry { return e })
	}
	return e
}

func TestEnormousExpansionCostsLittle(t *testing.T) {
	const limit, files = 2000, 1 << 40
	for name, c := range map[string]struct {
		base, a, b string // the data of each side's bomb
		want       int64
	}{
		"added":           {"", "1", "", files},
		"added by both":   {"", "1", "2", 2 * files},
		"changed":         {"0", "1", "0", files},
		"changed by both": {"0", "1", "2", 2 * files},
		"deleted":         {"0", "", "0", 0},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			base, a, b := w.sides("f=0; g=0", "rm f; x=1", "g=1")
			for top, data := range map[*shard.Entry]string{&base: c.base, &a: c.a, &b: c.b} {
				if e := w.edit(*top, "", 0); data != "" {
					e.set("bomb", new(w.bomb(data)))
					*top = e.top
				}
			}
			before := len(w.chunks)
			top := must(treesWithin(t.Context(), w.src, base, a, b, Policy{}, limit))
			if top.Totals.Files != c.want+2 || len(w.chunks)-before > 100 {
				t.Errorf("got %d files in %d new shards", top.Totals.Files, len(w.chunks)-before)
			}
		})
	}
}

func TestMergeStopsWhenTooLongOrCancelled(t *testing.T) {
	w := newWorld(t)
	side := func(data string) shard.Entry {
		return w.repeated(100, func() shard.Entry { return w.edit(shard.Entry{}, "", 0).file(data) })
	}
	base, a, b := side("0"), side("1"), side("2")
	if _, err := treesWithin(t.Context(), w.src, base, a, b, Policy{}, 2); !errors.Is(err, errTooLarge) {
		t.Errorf("beyond the limit: %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Trees(ctx, w.src, base, a, b, Policy{}); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
}

func TestLostBaseKeepsAllThatEitherSideHas(t *testing.T) {
	s := &simulation{world: newWorld(t), policy: Policy{Strategy: LastWriteWins}}
	base, a, b := s.sides("f=0; g=0", "f=1; rm g", "f=2")
	d := s.join(0)
	root := s.sign(d, base)
	d.heads = []*gitref.Commit{s.sign(d, a, root), s.sign(d, b, root)}
	delete(s.chunks, root.Root)
	if _, err := d.merger.Heads(t.Context(), s.src, d.graph, d.heads); !errors.Is(err, store.ErrMissing) {
		t.Errorf("a base that may yet arrive: %v", err)
	}
	d.merger.Lost = func(c *gitref.Commit) bool { return c == root }
	if got := s.show(s.top(s.shown(d))); got != "f=2 f~A=1! g=0" {
		t.Error(got)
	}
}
