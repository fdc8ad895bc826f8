package test

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"golang.org/x/sys/unix"
)

// posixRemount restarts the daemon, which empties its caches and the kernel's.
func posixRemount(d *device, flags ...string) {
	d.t.Helper()
	d.run("stop")
	d.mount(flags...)
}

func posixStat(t testing.TB, path string) (st unix.Stat_t) {
	t.Helper()
	must(t, unix.Lstat(path, &st))
	return st
}

func posixWant(t testing.TB, what string, err error, want syscall.Errno) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s gives %v, not %q", what, err, want)
	}
}

// posixUncache makes the next read of f go to the daemon.
func posixUncache(t testing.TB, f *os.File) {
	t.Helper()
	must(t, unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED))
}

func TestGoFusePosixSuite(t *testing.T) {
	d := newDevice(t, "a").mount()
	for _, name := range slices.Sorted(maps.Keys(posixtest.All)) {
		// One is about loopback filesystems. The other expects a process's locks to
		// conflict with its own, which the kernel's do not.
		if name != "OpenSymlinkRace" && name != "FcntlFlockLocksFile" {
			t.Run(name, func(t *testing.T) {
				must(t, os.Mkdir(d.path(name), 0o755))
				posixtest.All[name](t, d.path(name))
			})
		}
	}
}

func TestWhatStaysOnOneDeviceSurvivesRemounts(t *testing.T) {
	needRoot(t)
	a, b := pair(t)
	a.sh(`mkdir -p d/e; echo text > f; ln f d/e/g; ln f h; mv d moved; rm h; ln -s f link
		mkfifo pipe; ln pipe moved/pipe; mknod moved/null c 1 3; mknod disk b 259 70000
		echo x > owned; chown -h 12:34 owned link pipe moved; chmod 6755 owned; chmod 3775 moved; mkdir moved/child
		touch -a -d @5.000000007 f; touch -m -d @-86400.25 owned; touch -d @20000000000.999999999 pipe`)
	const describe = `find . | sort | xargs stat -c '%n %F %i %h %u:%g %a %t,%T %s %.9X %.9Y %.9Z'`
	want := a.sh(describe)
	if got := a.sh(`stat -c '%h %g %a' f owned moved/child pipe; stat -c %.9Y owned`); got != "2 0 644\n1 34 6755\n2 34 2755\n2 34 644\n-86400.250000000" {
		t.Fatalf("links, groups and modes:\n%s", got)
	}
	for i, restart := range []func(){func() { a.sync(); a.kill(); a.mount() }, func() { posixRemount(a) }} {
		restart()
		if got := a.sh(describe); got != want {
			t.Fatalf("after restart %d:\n%s\nbefore:\n%s", i, got, want)
		}
	}
	posixRemount(a)
	a.sh("echo more >> moved/e/g")
	a.expectText("f", "text\nmore\n")
	meet(a, b)
	b.expectText("f", "text\nmore\n")
	if got := b.sh(`find . ! -type d -printf '%p %n %U %m\n' | sort`); got != "./f 1 0 644\n./link 1 0 777\n./moved/e/g 1 0 644\n./owned 1 0 755" {
		t.Errorf("b has:\n%s", got)
	}
}

func TestPermissionsHoldForOtherUsers(t *testing.T) {
	needRoot(t)
	needProgram(t, "setpriv")
	d := newDevice(t, "a").mount("--allow-other")
	const other = "setpriv --reuid 1234 --regid 1234 --clear-groups "
	d.sh("mkdir -m 1777 sticky; echo x > sticky/f; echo x > secret; chmod 600 secret")
	for script, want := range map[string]string{"rm -f sticky/f": "not permitted", "mv sticky/f sticky/g": "not permitted", "cat secret": "denied", "touch new": "denied"} {
		if _, err := d.trySh(other + script); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", script, err)
		}
	}
	for _, c := range []struct{ mode, script, want string }{
		{"6777", other + "sh -c 'echo x >> f'", "777"},
		{"6777", other + "sh -c ': > f'", "777"},
		{"6777", other + "truncate -s 1 f", "777"},
		{"6777", other + "fallocate -l 9000 f", "777"},
		{"6777", other + "cp sticky/f f", "777"},
		{"6777", "chown 1234 f", "777"},
		{"6767", "chown 1234 f", "2767"},
		{"6777", "echo x >> f; truncate -s 1 f; : > f; touch f", "6777"},
	} {
		if got := d.sh("rm -f f; echo text > f; chmod " + c.mode + " f; stat f > /dev/null; " + c.script + "; stat -c %a f"); got != c.want {
			t.Errorf("%s turns mode %s into %s, not %s", c.script, c.mode, got, c.want)
		}
	}
}

func TestAFileWithNoNameCanBeLinkedIn(t *testing.T) {
	d := newDevice(t, "a").mount()
	for _, name := range []string{"", "named"} {
		f, err := os.OpenFile(d.dir, os.O_RDWR|unix.O_TMPFILE, 0o640)
		must(t, err)
		_, err = f.WriteString("before")
		must(t, err)
		var st unix.Stat_t
		if must(t, unix.Fstat(int(f.Fd()), &st)); st.Nlink != 0 {
			t.Errorf("it has %d links", st.Nlink)
		}
		if name != "" {
			must(t, unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", f.Fd()), unix.AT_FDCWD, d.path(name), unix.AT_SYMLINK_FOLLOW))
		}
		_, err = f.WriteString(" and after")
		must(t, errors.Join(err, f.Close()))
	}
	d.kill()
	if got := d.mount().files(); !maps.Equal(got, map[string]string{"named": "before and after"}) {
		t.Errorf("the folder has %q", got)
	}
}

func TestSharedMappingsReachThePeer(t *testing.T) {
	a, b := pair(t)
	want := noise(1, 1<<20)
	a.write("f", want)
	f, err := os.OpenFile(a.path("f"), os.O_RDWR, 0)
	must(t, err)
	mapped, err := unix.Mmap(int(f.Fd()), 0, len(want), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	must(t, errors.Join(err, f.Close()))
	store := func(off int) {
		copy(mapped[off:], "through memory")
		copy(want[off:], "through memory")
		a.expect("f", want)
	}
	store(4090)
	must(t, unix.Msync(mapped, unix.MS_SYNC))
	b.await("f", want)
	store(700_000)
	must(t, unix.Munmap(mapped))
	b.await("f", want)
}

func TestLocksExcludeEachOther(t *testing.T) {
	d := newDevice(t, "a").mount()
	var fds [2]int
	for i := range fds {
		f, err := os.Create(d.path("f"))
		must(t, err)
		defer func() { must(t, f.Close()) }()
		fds[i] = int(f.Fd())
	}
	lock := func(fd int, start int64) error {
		return unix.FcntlFlock(uintptr(fd), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK, Start: start, Len: 10})
	}
	must(t, errors.Join(unix.Flock(fds[0], unix.LOCK_EX), lock(fds[0], 0), lock(fds[1], 10)))
	posixWant(t, "flock", unix.Flock(fds[1], unix.LOCK_SH|unix.LOCK_NB), unix.EAGAIN)
	posixWant(t, "fcntl", lock(fds[1], 5), unix.EAGAIN)
}

func TestAListingGivesEachLastingNameOnceDuringChanges(t *testing.T) {
	d := newDevice(t, "a").mount()
	const names = 900
	for i := range names {
		must(t, os.Symlink("x", d.path(fmt.Sprintf("%03d", i))))
	}
	d.sync()
	dir, err := os.Open(d.dir)
	must(t, err)
	defer func() { must(t, dir.Close()) }()
	seen := make(map[string]int)
	for i := 0; ; i++ {
		batch, err := dir.Readdirnames(10)
		if errors.Is(err, io.EOF) {
			break
		}
		must(t, err)
		for _, name := range batch {
			seen[name]++
		}
		must(t, os.Remove(d.path(batch[0])))
		must(t, os.Symlink("x", d.path(fmt.Sprintf("%03d-new", i*37%names))))
	}
	for i := range names {
		if n := seen[fmt.Sprintf("%03d", i)]; n != 1 {
			t.Errorf("%03d was listed %d times", i, n)
		}
	}
}

func TestLimitsGiveTheirErrnos(t *testing.T) {
	d := newDevice(t, "a").fast().mount()
	d.put("f", "x")
	path := d.path("f")
	must(t, os.Truncate(path, 1<<50))
	posixWant(t, "a size over 1 PiB", os.Truncate(path, 1<<50+1), unix.EFBIG)
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	_, err = f.WriteAt([]byte("x"), 1<<50)
	posixWant(t, "a write at 1 PiB", err, unix.EFBIG)
	posixWant(t, "fallocate beyond the disk", unix.Fallocate(int(f.Fd()), 0, 0, 1<<49), unix.ENOSPC)
	must(t, f.Close())

	must(t, unix.Setxattr(path, "user.a", make([]byte, 64<<10), 0))
	posixWant(t, "too many xattr bytes", unix.Setxattr(path, "user.b", make([]byte, 4<<10), 0), unix.ENOSPC)
	posixWant(t, "another namespace", unix.Setxattr(path, "system.other", nil, 0), unix.ENOTSUP)
	must(t, os.Symlink(strings.Repeat("t", 4095), d.path("link")))
	posixWant(t, "a long target", os.Symlink(strings.Repeat("t", 4096), d.path("longer")), unix.ENAMETOOLONG)

	d.put("links/0", "x")
	for i := 1; i < 4000; i++ {
		must(t, os.Link(d.path("links/0"), d.path(fmt.Sprint("links/", i))))
	}
	posixWant(t, "link 4001", os.Link(d.path("links/0"), d.path("more")), unix.EMLINK)

	fd, err := unix.Open(d.dir, unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	must(t, err)
	for range 2048 {
		must(t, unix.Mkdirat(fd, "d", 0o755))
		next, err := unix.Openat(fd, "d", unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
		must(t, errors.Join(err, unix.Close(fd)))
		fd = next
	}
	posixWant(t, "level 2049", unix.Mkdirat(fd, "d", 0o755), unix.ENAMETOOLONG)
	must(t, unix.Close(fd))

	d.sync()
	posixRemount(d)
	if got := d.sh("find d | wc -l; stat -c %h links/7; stat -c %s f link"); got != "2048\n4000\n1125899906842624\n4095" {
		t.Errorf("after a remount:\n%s", got)
	}
}

// TestCopyingAFileThatWasNeverFetchedFetchesNothing uses 10 GiB, made of copies of
// one file.
func TestCopyingAFileThatWasNeverFetchedFetchesNothing(t *testing.T) {
	const part, size = 16 << 20, 10 << 30
	a := newDevice(t, "a").fast().mount()
	data := noise(1, part)
	a.write("part", data)
	src, err := os.Open(a.path("part"))
	must(t, err)
	dst, err := os.Create(a.path("large"))
	must(t, err)
	for to := int64(0); to < size; {
		_, err := unix.CopyFileRange(int(src.Fd()), new(int64), int(dst.Fd()), &to, part, 0)
		must(t, err)
	}
	must(t, errors.Join(src.Close(), dst.Close()))
	a.sync()
	b := newDevice(t, "b").fast().join(a)
	start := time.Now()
	b.sh("cp large copy")
	took := time.Since(start)
	meet(a, b)
	fetched := b.status().FetchedBytes
	if t.Logf("cp took %v and fetched %d bytes", took, fetched); fetched > 1<<20 {
		t.Error("that is too much")
	}
	a.sh(fmt.Sprintf("tail -c %d copy | cmp - part; test $(stat -c %%s copy) = %d", part, size))
}

func TestAnOrdinaryUserMountsThroughFusermount(t *testing.T) {
	needRoot(t)
	needProgram(t, "unshare", "setpriv", "fusermount3")
	d := newDevice(t, "a")
	root := filepath.Dir(d.dir)
	// The mount namespace has a /dev/fuse that anyone may open, whatever the machine's allows.
	const asRoot = `mkdir "$1/dev" "$1/user"; chown 65534:65534 "$1/user"
		mount -t tmpfs tmpfs "$1/dev"; mknod -m 666 "$1/dev/fuse" c 10 229; mount --bind "$1/dev/fuse" /dev/fuse
		cd "$1/user"; XETFS_HOME=$PWD/home exec setpriv --reuid 65534 --regid 65534 --clear-groups bash -euc "$2" "$0"`
	const asUser = `trap '"$0" stop --force > /dev/null' EXIT
		{
			"$0" mount shared; echo one > shared/f
			kill -KILL $(cat home/daemon.pid)
			while stat -f shared; do sleep 0.01; done
			"$0" mount shared; echo two >> shared/f
			"$0" unmount shared; test ! -e shared/f
			"$0" mount shared
		} >&2
		stat -c %u:%g shared/f; cat shared/f; grep " $PWD/shared " /proc/self/mountinfo | grep -o 'user_id=[0-9]*'
		sed "/level=INFO msg=started/d" home/daemon.log`
	out, err := d.exec("unshare", "--mount", "--propagation", "private", "bash", "-euc", asRoot, d.program, root, asUser)
	if err != nil || out != "65534:65534\none\ntwo\nuser_id=65534\n" {
		t.Fatalf("%v\n%s", err, out)
	}
}
