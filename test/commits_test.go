package test

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
)

func TestCommitsFromAWrongClockFollowAncestry(t *testing.T) {
	a := newDevice(t, "a").mount()
	m := newImpostor(t, a.invite()).join()
	const decade = 10 * 365 * 24 * time.Hour
	for _, m.skew = range []time.Duration{-decade, decade, -decade} {
		a.put("f", "from a")
		a.run("commit", a.dir, "-m", "Edit f")
		text := fmt.Sprint("from a clock that is off by ", m.skew)
		e := m.file("f", text)
		e.MTime = shard.TimeOf(time.Now().Add(m.skew))
		c := m.version(m.key, e)
		m.announce(c.Raw)
		a.await("f", []byte(text))
		if s := a.status(); s.Head != c.ID.String() || a.sh("ls") != "f" {
			t.Fatalf("after the edit %s: %+v", text, s)
		}
	}
}

func TestVerifyFindsAndRefetchesADamagedCommit(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	a.put("f", "first")
	a.sync()
	old := a.status()
	for _, text := range []string{"second", "third"} {
		a.put("f", text)
		a.sync()
	}
	a.run("stop")
	// With the journal gone, the history table has this device's only copy of the commit.
	must(t, os.Remove(filepath.Join(a.home, "folders", old.ID, "journal")))
	var folder ident.Folder
	var id ident.Git
	must(t, errors.Join(folder.UnmarshalText([]byte(old.ID)), id.UnmarshalText([]byte(old.Head))))
	st, err := store.Open(store.Options{Dir: filepath.Join(a.home, "store")}, slog.New(slog.DiscardHandler))
	must(t, err)
	scope, err := st.Scope(folder, digest.BLAKE3)
	must(t, err)
	row, err := scope.Table("commits").Get(id[:])
	must(t, err)
	row[len(row)/2] ^= 1
	must(t, errors.Join(scope.Table("commits").Write(store.Row{Key: id[:], Value: row}), st.Close()))

	b.run("disable")
	if out, err := a.mount().try("verify", "--json"); err == nil || !strings.Contains(out, `"damaged_commits": 1`) {
		t.Fatalf("verify: %v %s", err, out)
	}
	meet(a, b)
	a.run("verify", "--repair")
	b.run("stop")
	a.run("verify")
	if got := a.sh("git show " + old.Head + ":f"); got != "first" {
		t.Errorf("the repaired version has %q", got)
	}
}
