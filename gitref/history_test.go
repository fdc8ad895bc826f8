package gitref

import (
	"errors"
	"io/fs"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
)

func newScope(t testing.TB) *store.Scope {
	s := must(store.Open(store.Options{Dir: t.TempDir()}, slog.New(slog.DiscardHandler)))
	t.Cleanup(func() { succeed(t, s.Close()) })
	return must(s.Scope(ident.Folder{1}, digest.BLAKE3))
}

func succeed(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantIDs(t *testing.T, got []ident.Git, want ...*Commit) {
	t.Helper()
	if !slices.Equal(got, slices.SortedFunc(slices.Values(IDs(want)), ident.Git.Compare)) {
		t.Errorf("got %v, not %v", got, IDs(want))
	}
}

func TestHistoryTracksParentsThatArriveLate(t *testing.T) {
	scope := newScope(t)
	h := NewHistory(scope)
	root, a, b, merge := diamond()
	succeed(t, h.Add(merge, a))
	arrived := must(h.Arrived(a.ID))
	h = NewHistory(scope)
	wantIDs(t, must(h.Absent()), root, b)
	_, err := h.Get(b.ID)
	if absent, ok := errors.AsType[*AbsentError](err); !ok || absent.ID != b.ID {
		t.Errorf("an absent commit: %v", err)
	}
	succeed(t, h.Add(a, b, root))
	wantIDs(t, must(h.Absent()))
	if got := must(h.Get(b.ID)); got.Device != b.Device || !must(h.Arrived(a.ID)).Equal(arrived) {
		t.Error("a commit or its time of arrival changed")
	}
}

func TestDamagedCommitIsAbsentUntilAddedAgain(t *testing.T) {
	h := NewHistory(newScope(t))
	root, a, b, _ := diamond()
	succeed(t, h.Add(root, a, b))
	succeed(t, h.commits.Write(store.Row{Key: a.ID[:], Value: append(make([]byte, 8), b.Raw...)}, store.Row{Key: root.ID[:], Value: []byte{1}}))
	checked, damaged, err := h.Check()
	wantIDs(t, must(damaged, err), root, a)
	if checked != 3 || h.Has(a.ID) || h.Has(root.ID) {
		t.Errorf("checked %d, or a damaged commit is served", checked)
	}
	succeed(t, h.Add(root, a))
	_, damaged, err = h.Check()
	wantIDs(t, must(damaged, err))
}

func TestExpiryMovesTheEdgeAndKeepsAncestry(t *testing.T) {
	h := NewHistory(newScope(t))
	root, a, b, merge := diamond()
	succeed(t, h.Add(root, a, b, merge))
	succeed(t, h.Expire([]ident.Git{root.ID}))
	succeed(t, h.Expire([]ident.Git{a.ID}))
	wantIDs(t, must(h.Edge()), b, merge)
	if _, err := h.Resolve(h.Graph(), merge, "HEAD^"); !errors.Is(err, fs.ErrNotExist) || !must(h.Graph().Reaches([]*Commit{merge}, root)) {
		t.Errorf("an expired version: %v", err)
	}
}

func TestResolveSpellsRevisionsAsGitDoes(t *testing.T) {
	h := NewHistory(newScope(t))
	root, a, b, merge := diamond()
	succeed(t, h.Add(root, a, b, merge))
	for rev, want := range map[string]*Commit{
		"HEAD": merge, "@": merge, "main^0": merge, "refs/heads/main~0": merge, "HEAD~": a, "HEAD^2": b, "HEAD^2~1": root, "HEAD^^": root,
		a.ID.String(): a, b.ID.Short(): b, strings.ToUpper(b.ID.String()[:4]) + "~": root,
		"": nil, "head": nil, "HEAD~3": nil, "HEAD^3": nil, "HEAD~999999999": nil, "HEAD~-1": nil, "0000000": nil, a.ID.String()[:3]: nil,
	} {
		got, err := h.Resolve(h.Graph(), merge, rev)
		if want == nil && !errors.Is(err, fs.ErrNotExist) || want != nil && (err != nil || got.ID != want.ID) {
			t.Errorf("%q: %v, %v", rev, got, err)
		}
	}
	if _, err := h.Resolve(h.Graph(), nil, "HEAD~"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("with no head: %v", err)
	}
}

func TestAmbiguousPrefixNamesNothing(t *testing.T) {
	h := NewHistory(newScope(t))
	seen := make(map[string]*Commit)
	for i := 0; ; i++ {
		c := signed(strconv.Itoa(i))
		prefix := c.ID.String()[:4]
		if twin := seen[prefix]; twin != nil {
			succeed(t, h.Add(c, twin))
			if got, err := h.Resolve(h.Graph(), c, prefix); !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("got %v, %v", got, err)
			}
			return
		}
		seen[prefix] = c
	}
}

func FuzzResolveNamesAVersionOrSaysWhyNot(f *testing.F) {
	h := NewHistory(newScope(f))
	root, a, b, merge := diamond()
	succeed(f, h.Add(root, a, b, merge))
	f.Add("HEAD^2~1")
	f.Add(a.ID.Short() + "^")
	f.Fuzz(func(t *testing.T, rev string) {
		if c, err := h.Resolve(h.Graph(), merge, rev); !errors.Is(err, fs.ErrNotExist) && (err != nil || !h.Has(c.ID)) {
			t.Fatalf("got %v, %v", c, err)
		}
	})
}
