package gitref

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/gitobj"
	"github.com/xetfs/xetfs/store/ident"
)

var (
	annKey = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize))
	bobKey = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{2}, ed25519.SeedSize))
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func draft(message string, parents ...*Commit) Commit {
	c := Commit{
		Tree: gitobj.ID(gitobj.Tree, nil), Folder: ident.Folder{1}, Root: digest.Hash{2}, Record: ident.Record{3},
		Author: "ann", Time: time.Unix(1_700_000_000, 0).UTC(), Message: message,
	}
	c.SetParents(parents...)
	return c
}

func signed(message string, parents ...*Commit) *Commit {
	return must(Sign(draft(message, parents...), annKey))
}

// diamond returns a root, two children of it, and their derived merge.
func diamond() (root, a, b, merge *Commit) {
	root = signed("Add f")
	other := draft("Edit g", root)
	other.Author, other.Time = "Bob é", other.Time.Add(time.Hour).In(time.FixedZone("", 2*3600))
	a, b = signed("Edit f", root), must(Sign(other, bobKey))
	return root, a, b, must(Derive(draft(""), []*Commit{a, b}))
}

func TestSignedCommitKeepsItsFields(t *testing.T) {
	root := signed("Add f")
	want := draft("Subject\n\nXet-Folder: quoted\ngpgsig text", root)
	c := must(Parse(signed(" \x1b"+want.Message+"\r\n", root).Raw))
	if c.Message != want.Message || c.Subject() != "Subject" || c.Device != ident.DeviceOf(annKey) || c.Depth != 2 || c.Parents[0] != root.ID ||
		c.Tree != want.Tree || c.Folder != want.Folder || c.Root != want.Root || c.Record != want.Record || c.Author != want.Author {
		t.Errorf("got %s", c.Raw)
	}
}

func TestDerivedMergeOwesNothingToTheDevice(t *testing.T) {
	_, a, b, merge := diamond()
	local := draft("mine")
	local.Author, local.Time, local.Device = "cat", time.Now(), a.Device
	if again := must(Derive(local, []*Commit{a, b})); again.ID != merge.ID {
		t.Errorf("%s\ndiffers from\n%s", again.Raw, merge.Raw)
	}
	if merge.Signed() || !merge.Time.Equal(b.Time) || merge.Depth != 3 || merge.Message != "Merge the changes of Bob é and ann" {
		t.Errorf("got %s", merge.Raw)
	}
	for _, parents := range [][]*Commit{nil, {a}, {a, a}} {
		if _, err := Derive(local, parents); !errors.Is(err, ErrInvalid) {
			t.Errorf("a merge of %v: %v", IDs(parents), err)
		}
	}
}

func TestForgedOrAlteredCommitIsRefused(t *testing.T) {
	root, a, _, _ := diamond()
	asAnn, unsigned := *a, *a
	unsigned.Device = ident.Device{}
	forged := [][]byte{
		asAnn.encode(armour(a.Device, ed25519.Sign(bobKey, signedData(asAnn.encode(""))))),
		asAnn.encode(""),
		unsigned.encode(""),
		bytes.Replace(a.Raw, []byte("gpgsig"), []byte("encoding x\ngpgsig"), 1),
		append(slices.Clone(a.Raw), '\n'),
	}
	for i := range a.Raw {
		altered := slices.Clone(a.Raw)
		altered[i] ^= 1
		forged = append(forged, altered, a.Raw[:i])
	}
	for _, raw := range forged {
		if _, err := Parse(raw); !errors.Is(err, ErrInvalid) {
			t.Errorf("%v for %s", err, raw)
		}
	}
	for name, change := range map[string]func(*Commit){
		"no message":         func(c *Commit) { c.Message = " " },
		"a long message":     func(c *Commit) { c.Message = strings.Repeat("x", MaxMessage+1) },
		"a long author":      func(c *Commit) { c.Author = strings.Repeat("x", MaxMessage) },
		"a non-UTF-8 author": func(c *Commit) { c.Author = "a\xff" },
		"an author's escape": func(c *Commit) { c.Author = "a\x1b[2J" },
		"a root's depth":     func(c *Commit) { c.Depth = 1 },
		"a parent twice":     func(c *Commit) { c.SetParents(root, root) },
	} {
		c := draft("Edit f", root)
		change(&c)
		if _, err := Sign(c, annKey); !errors.Is(err, ErrInvalid) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func oddClocks(t *testing.T) (commits []*Commit) {
	for _, seconds := range []int64{-1 << 40, 0, 1 << 33, 1 << 40} {
		for _, offset := range []int{0, 20700, -12600, -1800, 1172, -30, 14 * 3600, 200 * 3600} {
			c := draft("Add f")
			c.Time = time.Unix(seconds, 5).In(time.FixedZone("", offset))
			got, err := Sign(c, annKey)
			if err != nil || got.Time.Unix() != max(seconds, 0) {
				t.Fatalf("at %v: %v, %v", c.Time, got, err)
			}
			commits = append(commits, got)
		}
	}
	return commits
}

func TestOddClocksStillSignAndMerge(t *testing.T) {
	commits := oddClocks(t)
	if merge := must(Derive(draft(""), []*Commit{commits[0], commits[len(commits)-1]})); merge.Time.Unix() != 1<<40 {
		t.Errorf("the merge is dated %v", merge.Time)
	}
}

func TestStockGitAcceptsOurCommits(t *testing.T) {
	for _, tool := range []string{"git", "ssh-keygen"} {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skip(err)
		}
	}
	dir := t.TempDir()
	git := func(input []byte, args ...string) string {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), "git", args...)
		cmd.Dir, cmd.Stdin = dir, bytes.NewReader(input)
		cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "GIT_CONFIG_GLOBAL=" + os.DevNull, "GIT_CONFIG_NOSYSTEM=1"}
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("git %v: %v\n%s", args, err, out)
		}
		return strings.TrimSpace(string(out))
	}
	root, a, b, merge := diamond()
	signers := filepath.Join(dir, "signers")
	if err := os.WriteFile(signers, []byte(allowedSigner(a.Device)+allowedSigner(b.Device)), 0o600); err != nil {
		t.Fatal(err)
	}
	git(nil, "init", "-q", "-b", "main")
	git(nil, "config", "gpg.ssh.allowedSignersFile", signers)
	git(nil, "hash-object", "-w", "-t", "tree", "--stdin")
	for _, c := range append(oddClocks(t), root, a, b, merge) {
		if id := git(c.Raw, "hash-object", "-w", "-t", "commit", "--stdin"); id != c.ID.String() {
			t.Errorf("git calls %s %s", c.ID, id)
		}
	}
	git(nil, "update-ref", "HEAD", merge.ID.String())
	git(nil, "verify-commit", root.ID.String(), a.ID.String(), b.ID.String())
	if out := git(nil, "fsck", "--strict", "--no-dangling"); out != "" {
		t.Error(out)
	}
	if out := git(nil, "log", "--date-order", "--format=%G? %an"); out != "N xetfs\nG Bob é\nG ann\nG ann" {
		t.Error(out)
	}
}

func FuzzParseAcceptsOnlyOurForm(f *testing.F) {
	root, a, b, merge := diamond()
	for _, c := range []*Commit{root, a, b, merge} {
		f.Add(c.Raw)
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		c, err := Parse(raw)
		switch {
		case err != nil:
		case c.Signed() && c.ID != root.ID && c.ID != a.ID && c.ID != b.ID:
			t.Fatalf("a signature holds for %s", raw)
		case !c.Signed() && (len(c.Parents) < 2 || !bytes.Equal(c.encode(""), raw)):
			t.Fatalf("%s passes for a merge", raw)
		}
	})
}
