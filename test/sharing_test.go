package test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/xetfs/xetfs/sync/members"
)

func TestBadInvitesAreRefused(t *testing.T) {
	t.Parallel()
	a, b, c := newDevice(t, "a").mount(), newDevice(t, "b"), newDevice(t, "c")
	a.put("secret", "text")
	a.sync()
	good := a.invite()
	forged, err := members.ParseInvite(good)
	must(t, err)
	forged.Token[0]++
	b.mount("--join", "  '"+strings.ToUpper(good[:40])+"\n"+good[40:]+"' ").expectText("secret", "text")
	for text, invite := range map[string]string{
		"not an invite": "hello", "incomplete or mistyped": good[:len(good)-9], "has been used": good,
		"does not know this invite": forged.String(), "has expired": a.invite("--expires", "1ms"),
	} {
		c.refuses(1, text, "mount", "--join", invite, c.dir)
	}
	a.refuses(1, "already mounted at", "mount", "--join", a.invite(), filepath.Join(t.TempDir(), "x"))
	b.refuses(1, "only an admin", "invite", b.dir)
	unused := a.invite()
	if n := len(a.status().Peers); n != 1 {
		t.Errorf("%d peers were admitted", n)
	}
	a.run("stop")
	c.refuses(1, "cannot reach the inviting device", "mount", "--join", unused, c.dir)
	if _, err := os.Stat(c.dir); err == nil || len(decode[struct{ Folders []status }](c, "status").Folders) > 0 {
		t.Error("a refused join left something behind")
	}
	a.mount()
	c.mount("--join", unused).expectText("secret", "text")
}

func TestPeerGivesAnAddressThatTheInviteLacks(t *testing.T) {
	t.Parallel()
	a, b := newDevice(t, "a").mount(), newDevice(t, "b")
	a.put("f", "text")
	a.sync()
	invite, err := members.ParseInvite(a.invite())
	must(t, err)
	addr := invite.Addrs[0].String()
	invite.Addrs = nil
	b.mount("--join", invite.String(), "--peer", addr).expectText("f", "text")
}

func TestDevicesReconnectByThemselves(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	for i, interrupt := range []func(){
		func() { a.kill(); a.mount() },
		func() { b.run("stop"); b.mount() },
		func() { a.run("unmount", a.dir); a.mount() },
		func() { b.run("disable"); b.run("enable") },
	} {
		interrupt()
		text := fmt.Sprint("round ", i)
		a.put("from-a", text)
		b.put("from-b", text)
		b.await("from-a", []byte(text))
		a.await("from-b", []byte(text))
	}
}

func TestDisableStopsAllExchangeAndLastsThroughARestart(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	a.put("unread", "text")
	a.sync()
	b.run("disable")
	b.run("stop")
	b.mount().put("offline", "written")
	a.put("later", "text")
	a.sync()
	b.sync()
	if _, err := os.ReadFile(b.path("unread")); !errors.Is(err, syscall.EIO) {
		t.Errorf("a read that needs a peer: %v", err)
	}
	if s := b.stats(); s.Sent+s.Received > 0 || b.status().Peers[0].Connected || b.sh("ls | xargs") != "offline unread" {
		t.Errorf("a disabled device exchanged something: %+v", s)
	}
	b.run("enable")
	b.await("later", []byte("text"))
	a.await("offline", []byte("written"))
	b.expectText("unread", "text")
}

func TestMembersFindEachOtherAndOutliveTheInviter(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	c := newDevice(t, "c").join(a)
	eventually(t, "b and c to connect", func() bool {
		return !slices.ContainsFunc(c.status().Peers, func(p peer) bool { return !p.Connected })
	})
	data := noise(2, 2<<20)
	a.write("f", data)
	b.await("f", data)
	a.run("stop")
	c.await("f", data)
	c.put("g", "from c")
	b.await("g", []byte("from c"))
}

func TestAnUnsharedFolderOpensNoSocket(t *testing.T) {
	t.Parallel()
	needRoot(t)
	a := newDevice(t, "a").mount()
	listening := func() bool { return strings.Contains(a.sh("ss -Htuanp"), fmt.Sprintf("pid=%d,", a.pid())) }
	if a.put("f", "text"); listening() {
		t.Error("the daemon has a socket before anything is shared")
	}
	if a.invite(); !listening() {
		t.Error("the daemon does not listen after an invite")
	}
	if a.run("disable"); listening() {
		t.Error("the daemon has a socket while disabled")
	}
}

func TestAWalkThroughSmallFilesIsPrefetched(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	const files, each = 200, 1000
	for i := range files {
		a.write(fmt.Sprintf("d/%03d", i), noise(byte(i), each))
	}
	a.sync()
	b.read("d/100")
	b.read("d/007")
	if got := b.status().FetchedBytes; got != 2*each {
		t.Errorf("two reads fetched %d bytes", got)
	}
	for i := range 5 {
		b.expect(fmt.Sprintf("d/%03d", 10+i), noise(byte(10+i), each))
	}
	eventually(t, "the files that follow", func() bool { return b.status().FetchedBytes > 50*each })
}
