package mount

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/xetfs/xetfs/fs/tree"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/cdc"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shardtree"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// absent is a store.Fetcher with no peers.
type absent struct{}

func (absent) Fetch(context.Context, store.Want) error { return store.ErrMissing }

func TestAPanicFailsOneRequestAndLeavesNoLockHeld(t *testing.T) {
	if unix.Access("/dev/fuse", unix.R_OK|unix.W_OK) != nil && os.Getenv("CI") == "" {
		t.Skip("this test needs FUSE")
	}
	home, point := t.TempDir(), t.TempDir()
	logFile, err := os.Create(filepath.Join(home, "log"))
	check(t, err)
	log := slog.New(slog.NewTextHandler(logFile, nil))
	st, err := store.Open(store.Options{Dir: filepath.Join(home, "store")}, log)
	check(t, err)
	scope, err := st.Scope(ident.Folder{1}, digest.BLAKE3)
	check(t, err)
	src := shardtree.New(scope, absent{})
	var armed atomic.Bool
	working, _, err := tree.Open(tree.Options{
		Journal: filepath.Join(home, "journal"), Scope: scope, Source: src, Prefetch: src, Chunking: cdc.Default(), Log: log,
		Owner: tree.Owner{UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())}, Changed: func() {},
		// This is called under the tree's lock, and at a close under the file's too.
		Writer: func() string {
			if armed.CompareAndSwap(true, false) {
				panic("a planted bug")
			}
			return "a"
		},
		Start: func() (digest.Hash, tree.Note, error) {
			root, err := src.PutRoot(new(tree.NewDir()))
			return root, nil, err
		},
	})
	check(t, err)
	m, err := New(point, working, Options{Source: "test", Log: log})
	check(t, err)
	defer func() { check(t, errors.Join(m.Close(true), working.Close(), st.Close(), logFile.Close())) }()

	// A process that uses its own mount can deadlock, so a shell does that.
	sh := func(script string) string {
		out, _ := exec.Command("timeout", "60", "sh", "-c", `export LC_ALL=C; cd "$0"; `+script, point).CombinedOutput()
		return string(out)
	}
	for _, script := range []string{"touch f", "printf two | dd of=f conv=fsync"} {
		armed.Store(true)
		if out := sh(script); !strings.Contains(out, "Input/output error") {
			t.Errorf("%s gives %q", script, out)
		}
		if out := sh("printf one > f; sync f; cat f; ls"); out != "onef\n" {
			t.Fatalf("after %s: %q", script, out)
		}
	}
	if text, _ := os.ReadFile(logFile.Name()); strings.Count(string(text), "a planted bug") != 2 {
		t.Errorf("the log has:\n%s", text)
	}
}
