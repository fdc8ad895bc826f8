package test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestRenameOverAFileWhileStillWritingIt(t *testing.T) {
	a, b := pair(t)
	for how, prepare := range map[string]func(*os.File){
		"never closed":       func(*os.File) {},
		"closed while empty": func(f *os.File) { fd, _ := unix.Dup(int(f.Fd())); must(t, unix.Close(fd)) },
		"synced while empty": func(f *os.File) { must(t, f.Sync()) },
	} {
		a.put("f", "old")
		b.await("f", []byte("old"))
		f, err := os.Create(a.path("f.tmp"))
		must(t, err)
		prepare(f)
		_, err = f.WriteString(how)
		must(t, errors.Join(err, os.Rename(f.Name(), a.path("f"))))
		b.await("f", []byte(how))
		_, err = f.WriteString(", and more")
		must(t, errors.Join(err, f.Close()))
		a.expectText("f", how+", and more")
		meet(a, b)
		if got := b.files(); !maps.Equal(got, map[string]string{"f": how + ", and more"}) {
			t.Fatalf("b has %q", got)
		}
	}
}

func TestALockFileCanBeMadeAgainAfterItsRename(t *testing.T) {
	t.Parallel()
	d := newDevice(t, "a").mount()
	for i := range 20 {
		d.put("x.lock", fmt.Sprint("version ", i))
		must(t, os.Rename(d.path("x.lock"), d.path("x")))
		d.put("x.lock", "")
		d.expectText("x", fmt.Sprint("version ", i))
	}
	posixRemount(d)
	d.expectText("x", "version 19")
	d.expectText("x.lock", "")
}

func TestSQLiteInWALModeFromTwoProcesses(t *testing.T) {
	t.Parallel()
	needProgram(t, "sqlite3")
	a, b := pair(t)
	a.sh(`sqlite3 db 'pragma journal_mode=wal; create table t(writer, body)'
		insert() {
			for i in $(seq 100); do echo "insert into t values($1, randomblob(3000));"; done |
				sqlite3 -bail -cmd '.timeout 60000' -cmd 'pragma wal_autocheckpoint=20' db
		}
		insert 1 & first=$!
		insert 2
		wait $first`)
	for _, d := range []*device{a, b} {
		if got := d.sh("sqlite3 db 'pragma integrity_check; select count(*) from t'"); got != "ok\n200" {
			t.Errorf("%s: %s", d.name, got)
		}
		meet(a, b)
	}
}

func TestAGitRepositoryInsideTheFolderReachesThePeer(t *testing.T) {
	t.Parallel()
	needProgram(t, "git", "diff")
	a, b := pair(t)
	origin := t.TempDir()
	a.sh(`cd ` + origin + `; git init -q
		echo '*.o' > .gitignore; echo '*.txt text eol=crlf' > .gitattributes
		for i in $(seq 30); do seq $i > $i.txt; done
		git add .; git commit -qm first`)
	a.sh(`git clone -q ` + origin + ` work; cd work
		echo object > ignored.o; echo more > more.c
		git add .; git commit -qm second; git gc -q --prune=now`)
	meet(a, b)
	b.sh("diff -r " + a.dir + " .")
	b.expectText("work/ignored.o", "object\n")
	for _, d := range []*device{b, a} {
		if got := d.sh("cd work; git fsck --strict; git --no-optional-locks status --porcelain; git log --format=%s"); got != "second\nfirst" {
			t.Errorf("%s: the inner repository gives %q", d.name, got)
		}
		if got := d.sh("git fsck --strict 2>&1; git log --stat > /dev/null; git log -1 --format=%H"); got != d.status().Head {
			t.Errorf("%s: the folder's repository gives %q", d.name, got)
		}
	}
}

func TestAnUnlinkedFileWorksThroughItsDescriptor(t *testing.T) {
	d := newDevice(t, "a").mount()
	d.put("f", "0123456789")
	f, err := os.OpenFile(d.path("f"), os.O_RDWR, 0)
	must(t, err)
	must(t, os.Remove(d.path("f")))
	_, err = f.WriteAt([]byte("ab"), 2)
	must(t, errors.Join(err, f.Truncate(6), f.Chmod(0o600), f.Sync()))
	d.sync()
	d.run("cleanup", "--max-age-days", "0")
	posixUncache(t, f)
	var st unix.Stat_t
	must(t, unix.Fstat(int(f.Fd()), &st))
	data, err := io.ReadAll(f)
	must(t, errors.Join(err, f.Close()))
	if string(data) != "01ab45" || st.Size != 6 || st.Nlink != 0 || st.Mode != unix.S_IFREG|0o600 {
		t.Errorf("%q, %+v", data, st)
	}
	if posixRemount(d); len(d.files()) > 0 {
		t.Error("the name came back")
	}
}

func TestHolesCostNoSpace(t *testing.T) {
	const mib, tib = 1 << 20, 1 << 40
	a, b := pair(t)
	f, err := os.Create(a.path("sparse"))
	must(t, err)
	fd, data := int(f.Fd()), noise(1, 3*mib)
	allocate := func(mode uint32, off, n, wantSize int64) {
		t.Helper()
		must(t, unix.Fallocate(fd, mode, off, n))
		if st := posixStat(t, f.Name()); st.Size != wantSize {
			t.Fatalf("the size is %d, not %d", st.Size, wantSize)
		}
	}
	allocate(0, 0, mib, mib)
	allocate(unix.FALLOC_FL_KEEP_SIZE, 0, 2*mib, mib)
	must(t, f.Truncate(tib))
	_, err = f.WriteAt(data, tib/2)
	must(t, err)
	allocate(unix.FALLOC_FL_KEEP_SIZE|unix.FALLOC_FL_PUNCH_HOLE, tib/2+mib, mib, tib)
	clear(data[mib : 2*mib])
	check := func(f *os.File) {
		t.Helper()
		off := int64(0)
		for i, want := range []int64{tib / 2, tib/2 + mib, tib/2 + 2*mib, tib/2 + 3*mib} {
			if off, err = f.Seek(off, []int{unix.SEEK_DATA, unix.SEEK_HOLE}[i%2]); off != want {
				t.Fatalf("seek %d gives %d (%v), not %d", i, off, err, want)
			}
		}
		_, err = f.Seek(off, unix.SEEK_DATA)
		posixWant(t, "data after the last", err, unix.ENXIO)
		got := make([]byte, 5*mib)
		_, err = f.ReadAt(got, tib/2-mib)
		if !bytes.Equal(got, slices.Concat(make([]byte, mib), data, make([]byte, mib))) {
			t.Errorf("wrong bytes (%v)", err)
		}
		if st := posixStat(t, f.Name()); st.Blocks*512 != 2*mib {
			t.Errorf("it takes %d blocks", st.Blocks)
		}
		must(t, f.Close())
	}
	check(f)
	meet(a, b)
	f, err = os.Open(b.path("sparse"))
	must(t, err)
	check(f)
	if stored := a.stats().Stored; stored > 4*mib {
		t.Errorf("the store holds %d bytes", stored)
	}
}

func TestCopyKeepsModeAndXattrs(t *testing.T) {
	t.Parallel()
	needProgram(t, "setfattr", "getfattr")
	a, b := pair(t)
	outside := filepath.Join(t.TempDir(), "f")
	a.sh(`f=` + outside + `; echo text > $f; setfattr -n user.tag -v blue $f; chmod 451 $f; touch -d @1234567890.123456789 $f
		cp -a $f f; cp -a f g`)
	meet(a, b)
	for _, d := range []*device{a, b} {
		for _, name := range []string{"f", "g"} {
			if got := d.sh("stat -c '%a %.9Y' " + name + "; getfattr --only-values -n user.tag " + name); got != "451 1234567890.123456789\nblue" {
				t.Errorf("%s: %s has %q", d.name, name, got)
			}
		}
	}
}

func TestASecondRsyncCopiesNothing(t *testing.T) {
	t.Parallel()
	needProgram(t, "rsync")
	d := newDevice(t, "a").mount()
	source := t.TempDir()
	d.sh(`cd ` + source + `; mkdir -p d/e empty; seq 100000 > d/e/f; : > d/none; ln d/e/f hard; ln -s d/e link; mkfifo d/pipe
		chmod 2750 d; chmod 4711 hard; chown -h 12:34 link d/none 2> /dev/null || true
		touch -h -d @1000000000.5 link d/e d/pipe empty`)
	rsync := "rsync -aHi --modify-window=-1 " + source + "/ copy"
	if d.sh(rsync) == "" {
		t.Fatal("the first run copied nothing")
	}
	for _, before := range []func(){func() {}, func() { d.kill(); d.mount() }, func() { posixRemount(d) }} {
		before()
		if out := d.sh(rsync); out != "" {
			t.Fatalf("rsync changed:\n%s", out)
		}
	}
}

func TestNamesAreRawBytes(t *testing.T) {
	a, b := pair(t)
	want := make(map[string]string)
	for i, name := range []string{"\xff\xfe", "new\nline", `back\slash`, "caf\u00e9", "cafe\u0301", "f", "F", " ", "-", "d\xff/.GIT", strings.Repeat("n", 255)} {
		want[name] = strconv.Itoa(i)
		a.put(name, want[name])
	}
	meet(a, b)
	if got := b.files(); !maps.Equal(got, want) {
		t.Errorf("b has %q", got)
	}
	long := a.path(strings.Repeat("n", 256))
	posixWant(t, "create", os.WriteFile(long, nil, 0o644), unix.ENAMETOOLONG)
	posixWant(t, "rename", os.Rename(a.path("f"), long), unix.ENAMETOOLONG)
}

func TestAGoProgramBuildsAndRuns(t *testing.T) {
	d := newDevice(t, "a").fast().mount()
	d.put("go.mod", "module hello\n")
	for _, word := range []string{"one", "two"} {
		d.put("main.go", `package main; func main() { println("`+word+`") }`)
		if got := d.sh("mkdir -p tmp; GOTMPDIR=$PWD/tmp go build -o hello .; ./hello 2>&1"); got != word {
			t.Fatalf("it printed %q", got)
		}
	}
	if posixRemount(d); d.sh("./hello 2>&1") != "two" {
		t.Error("it does not run after a remount")
	}
}

func TestFioVerifiesRandomAndMappedWrites(t *testing.T) {
	needProgram(t, "fio")
	d := newDevice(t, "a").fast().mount()
	const fio = `fio --rw=randwrite --verify=crc32c --verify_fatal=1 --verify_state_save=0 %s \
		--name=random --ioengine=psync --size=48m --bsrange=4k-128k \
		--name=mapped --ioengine=mmap --size=16m --bs=4k \
		--name=synced --ioengine=psync --size=2m --bs=1k --fsync=100`
	d.sh(fmt.Sprintf(fio, ""))
	sums := d.sh("cksum *")
	posixRemount(d)
	d.sh(fmt.Sprintf(fio, "--verify_only"))
	if got := d.sh("cksum *"); got != sums {
		t.Errorf("after a remount:\n%s\nbefore:\n%s", got, sums)
	}
}
