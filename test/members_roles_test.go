package test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// membersImpatient returns a device whose reads soon give up on absent peers.
func membersImpatient(t testing.TB, name string) *device {
	return newDevice(t, name).configure(`fetch_timeout = "2s"`)
}

func membersRoles(d *device) string {
	var roles []string
	for _, p := range decode[[]peer](d, "peers", d.dir) {
		roles = append(roles, p.Name+":"+p.Role)
	}
	return strings.Join(roles, " ")
}

func membersAwait(d *device, roles string) {
	d.t.Helper()
	eventually(d.t, roles+" on "+d.name, func() bool { return membersRoles(d) == roles })
}

func membersAlone(d *device) bool {
	return !slices.ContainsFunc(d.status().Peers, func(p peer) bool { return p.Connected })
}

func TestRolesAndAliasesSpreadAndAreStoredSealed(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	c, stranger := newDevice(t, "c"), newDevice(t, "s")
	id := decode[struct{ Device string }](c, "status").Device
	invite := strings.TrimSpace(a.run("peers", "add", a.dir, "carol", id, "--role", "reader"))
	stranger.refuses(1, "invite", "mount", "--join", invite, stranger.dir)
	a.put("f", "text")
	c.mount("--join", invite).await("f", []byte("text"))
	for _, script := range []string{"echo x > f", "touch g", "rm f", "mkdir d", "chmod 600 f", "mv f g"} {
		if _, err := c.trySh(script); err == nil || !strings.Contains(err.Error(), "Read-only") {
			t.Errorf("on a reader, %s gives %v", script, err)
		}
	}
	c.refuses(1, "may not write", "commit", c.dir, "-m", "x")
	for _, args := range [][]string{{"invite", b.dir}, {"peers", "remove", b.dir, "a"}, {"peers", "role", b.dir, "b", "admin"}, {"peers", "alias", b.dir, "a", "x"}} {
		b.refuses(1, "only an admin", args...)
	}
	a.refuses(1, "without an admin", "peers", "role", a.dir, "a", "writer")
	a.refuses(1, "taken", "peers", "alias", a.dir, "b", "carol")

	a.run("peers", "alias", a.dir, "b", "bobs-laptop")
	a.run("peers", "role", a.dir, "bobs-laptop", "admin")
	membersAwait(b, "a:admin bobs-laptop:admin carol:reader")
	b.run("peers", "role", b.dir, "carol", "writer")
	membersAwait(c, "a:admin bobs-laptop:admin carol:writer")
	c.put("g", "from c")
	b.await("g", []byte("from c"))
	b.run("peers", "role", b.dir, "carol", "reader")
	eventually(t, "a read-only mount", func() bool { return errors.Is(os.Chmod(c.path("f"), 0o644), syscall.EROFS) })
	writersHold(t, writersAgree(a, b, c), "text", "from c")

	lists, _ := filepath.Glob(filepath.Join(a.home, "*", a.status().ID, "members"))
	if len(lists) != 1 {
		t.Fatalf("the member lists are %q", lists)
	}
	sealed, err := os.ReadFile(lists[0])
	key, _ := hex.DecodeString(id)
	if must(t, err); bytes.Contains(sealed, []byte("bobs-laptop")) || bytes.Contains(sealed, key) {
		t.Error("the member list is readable on disk")
	}
}

func TestARemovedDeviceIsCutOffAfterItsFilesAreTakenOver(t *testing.T) {
	t.Parallel()
	a, c := pair(t)
	b := membersImpatient(t, "gone").join(a)
	b.write("only-b", noise(1, 2<<20))
	a.put("unread", "secret")
	meet(a, b, c)
	a.run("peers", "remove", a.dir, "gone")
	start := time.Now()
	eventually(t, "the cut", func() bool { return membersAlone(b) })
	t.Logf("cut off after %s", time.Since(start))
	b.put("late", "late")
	a.put("after", "after")
	if _, err := os.ReadFile(b.path("unread")); !errors.Is(err, syscall.EIO) {
		t.Errorf("a removed device's cold read gives %v", err)
	}
	writersPrint(b, "ls | xargs", "late only-b unread")
	b.run("stop")
	writersHold(t, writersAgree(a, c), string(noise(1, 2<<20)), "secret", "after")

	b.join(a)
	b.put("again", "again")
	if files := writersAgree(a, b, c); files["again"] != "again" || files["after"] != "after" {
		t.Errorf("after a new invite the folder has %.20q", files)
	}
}

func TestRemovalNamesWhatWouldBeLost(t *testing.T) {
	t.Parallel()
	a := membersImpatient(t, "a").mount()
	b := newDevice(t, "b").join(a)
	b.put("d/only-b", "b")
	a.put("safe", "a")
	b.offline()
	a.refuses(1, "1 of the folder's entries (d/only-b)", "peers", "remove", a.dir, "b")
	membersAwait(a, "a:admin b:writer")
	a.run("peers", "remove", a.dir, "b", "--force")
	membersAwait(a, "a:admin")
}

// membersStrand has c build on a version of b that a has not seen, and leaves all apart.
func membersStrand(a, b, c *device) {
	b.put("early", "early")
	writersPart(a, b, c)
	b.put("late", "late")
	writersAgree(b, c)
	c.put("own", "own")
	c.offline()
	b.run("stop")
}

// membersRecover checks that c is back with a, and that b's late file is set aside.
func membersRecover(a, c *device) {
	t := a.t
	t.Helper()
	writersHold(t, writersAgree(a, c), "early", "own")
	c.run("stop")
	c.mount().put("next", "next")
	writersHold(t, writersAgree(a, c), "early", "own", "next")
	c.run("cleanup", "--max-age-days", "0")
	s := c.status()
	if len(s.SetAside) != 1 || len(s.Warnings)+len(a.status().Warnings) > 0 {
		t.Fatalf("set aside %q, with the warnings %q and %q", s.SetAside, s.Warnings, a.status().Warnings)
	}
	c.run("restore", c.path("late"), "--version", s.SetAside[0])
	writersHold(t, writersAgree(a, c), "early", "own", "next", "late")
}

func TestCommitsPastARemovalAreRefusedAndStrandNobody(t *testing.T) {
	t.Parallel()
	a, b, c := writersTrio(t)
	membersStrand(a, b, c)
	a.run("peers", "remove", a.dir, "b")
	membersRecover(a, c)
}

func TestCommitsOfADeviceWhoseAdmissionIsVoidStrandNobody(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").mount()
	junior, c := newDevice(t, "junior").join(a, "--role", "admin"), newDevice(t, "c").join(a)
	a.put("early", "early")
	writersPart(a, junior, c)
	meet(junior, c)
	b := newDevice(t, "b").join(junior)
	b.put("late", "late")
	writersAgree(junior, b, c)
	c.put("own", "own")
	c.offline()
	b.run("stop")
	junior.run("stop")
	// The demotion voids the admission, and names no heads.
	a.run("peers", "role", a.dir, "junior", "writer")
	membersRecover(a, c)
}

func TestADemotedWritersUnsentEditsAreSetAside(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	writersPart(a, b)
	b.put("unsent", "unsent")
	b.sync()
	a.run("peers", "role", a.dir, "b", "reader")
	a.put("f", "f")
	meet(a, b)
	writersHold(t, a.files(), "f")
	aside := b.status().SetAside
	if len(aside) != 1 {
		t.Fatalf("set aside: %q", aside)
	}
	b.expectText(".xetfs/versions/"+aside[0]+"/unsent", "unsent")
	a.run("peers", "role", a.dir, "b", "writer")
	writersHold(t, writersAgree(a, b), "f", "unsent")
}

func TestAChunkHeldForAnotherFolderIsNotDownloadedTwice(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	data, other := noise(5, 8<<20), filepath.Join(filepath.Dir(b.dir), "other")
	b.run("mount", other)
	must(t, os.WriteFile(filepath.Join(other, "copy"), data, 0o644))
	a.write("f", data)
	meet(a, b)
	wireCost(b, "8 MiB held for another folder", 256<<10, func() { b.expect("f", data) })
	b.run("forget", other, "--force")
	a.run("stop")
	b.run("stop")
	b.mount().expect("f", data)
}
