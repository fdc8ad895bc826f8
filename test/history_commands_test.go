package test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"
)

type historyVersion struct{ ID, Author, Message string }

func historyOf(d *device, name string) []historyVersion {
	d.t.Helper()
	return decode[[]historyVersion](d, "log", d.path(name))
}

// historyManual returns a device that commits only when told to.
func historyManual(t testing.TB, name string) *device {
	return newDevice(t, name).configure("git_auto_commit = false")
}

func historyCommit(d *device, script, message string) string {
	d.t.Helper()
	d.sh(script)
	return decode[struct{ Head string }](d, "commit", d.dir, "-m", message).Head
}

func TestLogVersionsAndRestoreReachEveryVersion(t *testing.T) {
	t.Parallel()
	a := historyManual(t, "a").mount()
	a.write("large", noise(1, 5<<20))
	first := historyCommit(a, "mkdir -p d/empty; echo -n 1 > d/f; chmod 750 d/f; ln -s f d/link", "first")
	historyCommit(a, "echo -n 2 > d/f; echo -n new > d/new", "second")
	historyCommit(a, "rm -r large d/link d/empty", "third")
	b := newDevice(t, "b").join(a)
	for name, want := range map[string]string{"d/f": "second,first,", "large": "third,first,", "": "third,second,first,Create the folder,"} {
		got := ""
		for _, v := range historyOf(b, name) {
			got += strings.TrimSpace(v.Message) + ","
		}
		if got != want {
			t.Errorf("the log of %q is %q, want %q", name, got, want)
		}
	}
	b.run("restore", b.path("large"))
	b.run("restore", b.path("d/f"), "--version", "HEAD~2", "--to", b.path("old/two"))
	b.run("restore", b.path("d"), "--version", first[:8])
	if fetched := b.status().FetchedBytes; fetched > 0 {
		t.Errorf("restoring fetched %d bytes", fetched)
	}
	writersHold(t, writersAgree(a, b), string(noise(1, 5<<20)), "1", "2", "new")
	writersPrint(a, "stat -c %a d/f; cat d/link old/two d/new; ls d/empty", "750\n12new")
	b.refuses(1, "exists", "restore", b.path("d/f"), "--to", b.path("large"))
	b.refuses(1, "no version is called", "restore", b.path("d/f"), "--version", "HEAD~99")
	b.refuses(1, "no retained version", "restore", b.path("never"))
	b.refuses(1, "cannot be a name", "restore", b.path("d/f"), "--to", b.path(".git/x"))
	a.put("d/f", "in no version")
	a.refuses(1, "xetfs commit first", "restore", a.path("d/f"), "--version", first)

	b.expect(".xetfs/versions/"+first+"/large", noise(1, 5<<20))
	writersPrint(b, "ls -A .xetfs/versions; cat .xetfs/versions/HEAD~4/d/link; ls -A | xargs", "2d large old")
	for _, script := range []string{"echo x > .xetfs/versions/HEAD/d/f", "rm .xetfs/versions/HEAD/d/f", "ls .xetfs/versions/nonsense"} {
		if _, err := b.trySh(script); err == nil {
			t.Errorf("%s succeeded", script)
		}
	}
}

func TestWithoutAutoCommitOnlyCommitPublishes(t *testing.T) {
	t.Parallel()
	a := historyManual(t, "a").mount()
	b := newDevice(t, "b").join(a)
	historyCommit(a, "echo -n base > f", "base")
	meet(a, b)
	a.sh("echo -n mine > f; echo -n draft > draft")
	b.sh("echo -n theirs > f")
	meet(a, b)
	a.run("stop")
	meet(a.mount(), b)
	writersHold(t, b.files(), "theirs")
	writersHold(t, a.files(), "mine", "theirs", "draft")
	if !a.status().Pending || !strings.Contains(a.sh("git status --porcelain"), "?? draft") {
		t.Error("the changes do not show as pending")
	}
	historyCommit(a, "true", "Results\n\nWith a body.")
	writersHold(t, writersAgree(a, b), "mine", "theirs", "draft")
	writersPrint(b, "git log -1 --format='%an|%s|%b' | sed -n 1p; git status --porcelain", "a|Results|With a body.")
}

func TestEventsTellOfEachChange(t *testing.T) {
	t.Parallel()
	a := historyManual(t, "a").mount()
	b := newDevice(t, "b").join(a)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	cmd := b.command(ctx, b.program, "events", b.dir)
	out, err := cmd.StdoutPipe()
	must(t, errors.Join(err, cmd.Start()))
	defer func() { cancel(); _ = cmd.Wait() }()
	events := json.NewDecoder(out)
	expect := func(version string, want ...string) {
		t.Helper()
		for _, text := range want {
			var e struct{ Type, Version, Author, Path string }
			must(t, events.Decode(&e))
			if got := e.Type + " " + e.Author + e.Path; got != text || e.Version != version {
				t.Fatalf("got %+v, want %q in %s", e, text, version)
			}
		}
	}
	expect(b.status().Head, "version a")
	expect(historyCommit(a, "mkdir d; echo 1 > d/f", "add"), "version a", "add d", "add d/f")
	expect(historyCommit(a, "echo 2 > d/f", "edit"), "version a", "modify d/f")
	expect(historyCommit(a, "mv d/f g", "move"), "version a", "delete d/f", "add g")
	b.run("unmount", b.dir)
	if err := events.Decode(new(any)); !errors.Is(err, io.EOF) || ctx.Err() != nil {
		t.Errorf("after unmounting, the stream gives %v", err)
	}
}

func TestGitCannotWriteButClones(t *testing.T) {
	t.Parallel()
	a := historyManual(t, "a").mount()
	a.write("large", noise(1, 2<<20))
	historyCommit(a, "echo 1 > f", "one")
	head := historyCommit(a, "echo 2 > f; echo g > g", "two")
	a.sh("echo pending > f; echo untracked > u")
	before := a.files()
	for _, command := range []string{"commit -am x", "add u", "checkout HEAD~1", "checkout -- f", "restore f", "reset --hard HEAD~1", "stash", "switch -c x", "tag v1", "gc", "rm g", "mv g h", "revert HEAD"} {
		if _, err := a.trySh("git " + command); err == nil || !maps.Equal(a.files(), before) || a.status().Head != head {
			t.Fatalf("git %s gave %v, and left %.20q", command, err, a.files())
		}
	}
	b := newDevice(t, "b").join(a)
	for _, source := range []string{b.dir, "file://" + b.dir} {
		writersPrint(b, fmt.Sprintf("cd %s; git clone -q %s c; cd c; git fsck --strict; cat f; git rev-parse HEAD; test $(wc -c < large) -lt 300", t.TempDir(), source), "2\n"+head)
	}
}

// historySound has git read all the history that it is shown.
func historySound(d *device, subjects string) {
	d.t.Helper()
	writersPrint(d, "git log --format=%s | xargs", subjects)
	writersPrint(d, "git log -p > /dev/null; git fsck --strict 2>&1; git status --porcelain", "")
	d.sh(fmt.Sprintf("cd %s; git clone -q %s c; git -C c fsck", d.t.TempDir(), d.dir))
}

func TestGitHistoryEndsWhereACleanupLeftIt(t *testing.T) {
	t.Parallel()
	a := historyManual(t, "a").mount()
	old := historyCommit(a, "echo 1 > f; echo same > same", "one")
	historyCommit(a, "echo 2 > f", "two")
	historyCommit(a, "echo 3 > f", "three")
	a.sh("git log -p; git fsck; cat .xetfs/versions/" + old + "/f")
	a.run("cleanup", "--max-age-days", "0")
	historySound(a, "three")
	a.refuses(1, "a cleanup has dropped", "restore", a.path("f"), "--version", old)
	historyCommit(a, "echo 4 > f", "four")
	historySound(a, "four three")

	b := newDevice(t, "b").join(a)
	historySound(b, "four three")
	if got := historyOf(b, "f"); len(got) != 2 {
		t.Errorf("the log on b is %v", got)
	}
}

func TestHistoryThatEveryOtherDeviceDroppedEndsHereToo(t *testing.T) {
	t.Parallel()
	a := historyManual(t, "a").mount()
	b := newDevice(t, "b").configure(`fetch_timeout = "4s"`).join(a)
	writersPart(a, b)
	for _, n := range []string{"one", "two", "three"} {
		historyCommit(a, "mkdir -p d; echo "+n+" > d/f", n)
	}
	a.run("cleanup", "--max-age-days", "0", "--force")
	writersHold(t, writersAgree(a, b), "three\n")
	b.sync()
	writersPrint(b, "git log -p > /dev/null; git log --format=%s", "three")
	if got := historyOf(b, "d/f"); len(got) != 1 {
		t.Errorf("the log on b is %v", got)
	}
}

func TestAMergeWithOneSideCleanedUpStaysSoundForGit(t *testing.T) {
	t.Parallel()
	settings := []string{"git_auto_commit = false", `fetch_timeout = "4s"`}
	a := newDevice(t, "a").configure(settings...).mount()
	b := newDevice(t, "b").configure(settings...).join(a)
	historyCommit(a, "echo base > f; echo base > g", "base")
	writersPart(a, b)
	historyCommit(a, "echo a1 > f", "a1")
	historyCommit(a, "echo a2 > f", "a2")
	historyCommit(b, "echo b1 > g", "b1")
	for _, d := range []*device{a, b} {
		d.run("cleanup", "--max-age-days", "0", "--force")
	}
	files := writersAgree(a, b)
	if all := slices.Collect(maps.Values(files)); !slices.Contains(all, "a2\n") || !slices.Contains(all, "b1\n") {
		t.Fatalf("the merge has %q", files)
	}
	for _, d := range []*device{a, b} {
		writersPrint(d, "git log -p > /dev/null; git fsck --no-dangling 2>&1", "")
	}
}
