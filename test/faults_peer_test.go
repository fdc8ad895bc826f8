package test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// faultPair returns a, which holds these files, and b, which has fetched none.
func faultPair(t testing.TB, timeout string, files map[string][]byte) (a, b *device) {
	a = newDevice(t, "a").fast().mount()
	for name, data := range files {
		a.write(name, data)
	}
	a.sync()
	b = newDevice(t, "b").configure(fmt.Sprintf("fetch_timeout = %q", timeout)).join(a)
	b.sh("ls -lR > /dev/null")
	return a, b
}

func TestLocalWorkNeverWaitsForAFrozenPeer(t *testing.T) {
	// Anything that waited for the peer would outlast the script's limit.
	a, b := faultPair(t, "10m", map[string][]byte{"dir/warm": noise(1, 1<<20), "dir/cold": noise(2, 1<<20), "dir/patched": noise(3, 1<<20)})
	b.read("dir/warm")
	a.signal(syscall.SIGSTOP)
	b.sh(fmt.Sprintf("timeout 30 %[1]s stop; timeout 30 %[1]s mount %s", b.program, b.dir))
	reader := b.command(t.Context(), "cat", b.path("dir/cold"))
	must(t, reader.Start())
	b.sh(`timeout 30 sh -ec 'df .; stat dir/cold; ls -lR; cat dir/warm > /dev/null; echo new > dir/new; sync dir/new; mv dir/cold dir/moved
		printf patch | dd of=dir/patched bs=1 seek=5000 conv=notrunc,fsync; "$0" status .' ` + b.program)
	b.expect("dir/warm", noise(1, 1<<20))
	must(t, reader.Process.Signal(syscall.SIGTERM))
	faultAwaitExit(t, reader)
	b.kill()
	b.mount()
	a.signal(syscall.SIGCONT)
	want := noise(3, 1<<20)
	copy(want[5000:], "patch")
	a.await("dir/patched", want)
}

func faultAwaitExit(t testing.TB, cmd *exec.Cmd) {
	t.Helper()
	var ended atomic.Bool
	go func() {
		_ = cmd.Wait() // how it ended is in its ProcessState
		ended.Store(true)
	}()
	eventually(t, cmd.String()+" to end", ended.Load)
}

func TestKilledColdReadersDoNotPileUp(t *testing.T) {
	const readers = 200
	files := make(map[string][]byte)
	for i := range readers {
		files[strconv.Itoa(i)] = noise(byte(i), 20_000)
	}
	a, b := faultPair(t, "10m", files)
	a.signal(syscall.SIGSTOP)
	var all []*exec.Cmd
	for name := range files {
		cmd := b.command(t.Context(), "cat", b.path(name))
		must(t, cmd.Start())
		all = append(all, cmd)
	}
	for _, cmd := range all {
		eventually(t, "a reader to open its file", func() bool {
			path, _ := os.Readlink(fmt.Sprintf("/proc/%d/fd/3", cmd.Process.Pid))
			return path == cmd.Args[1]
		})
	}
	for _, cmd := range all {
		must(t, cmd.Process.Kill())
	}
	for _, cmd := range all {
		faultAwaitExit(t, cmd)
	}
	b.sh("timeout 30 sh -ec 'echo x > new; cat new; df .'")
	if threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", b.pid())); err != nil || len(threads) > readers/2 {
		t.Errorf("the daemon has %d threads (%v)", len(threads), err)
	}
	a.signal(syscall.SIGCONT)
	for name, data := range files {
		b.expect(name, data)
	}
}

func TestAPeerThatDropsMidReadGivesAnErrorNotAnEnd(t *testing.T) {
	data := noise(1, 64<<20)
	a, b := faultPair(t, "2s", map[string][]byte{"f": data})
	f, err := os.Open(b.path("f"))
	must(t, err)
	defer func() { must(t, f.Close()) }()
	var got bytes.Buffer
	_, err = io.CopyN(&got, f, 1<<20)
	must(t, err)
	a.kill()
	_, err = got.ReadFrom(f)
	if posixWant(t, "the read", err, unix.EIO); !bytes.HasPrefix(data, got.Bytes()) {
		t.Fatal("it gave wrong bytes first")
	}
	meet(a.mount(), b)
	if _, err = got.ReadFrom(f); err != nil || !bytes.Equal(got.Bytes(), data) {
		t.Fatalf("the same descriptor went on to %d bytes: %v", got.Len(), err)
	}
}

// faultVersion returns content whose first byte says what all of it is.
func faultVersion(n byte) []byte { return append([]byte{n}, noise(n, 600_000+int(n)*1000)...) }

// faultRewrite has a rewrite f until the test ends. It uses a shell, whose
// descriptors no fork in this process can flush.
func faultRewrite(t *testing.T, a *device) {
	versions := t.TempDir()
	for n := range byte(40) {
		must(t, os.WriteFile(filepath.Join(versions, strconv.Itoa(int(n))), faultVersion(n), 0o644))
	}
	stop := filepath.Join(t.TempDir(), "stop")
	writer := a.command(context.Background(), "bash", "-ec", `for ((i = 0; ; i++)); do test ! -e "$2" || exit 0; cat "$0/$((i % 40))" > "$1"; sleep 0.03; done`, versions, a.path("f"), stop)
	must(t, writer.Start())
	t.Cleanup(func() { must(t, errors.Join(os.WriteFile(stop, nil, 0o644), writer.Wait())) })
}

func TestEachOpenSeesOneVersionThroughUnmountsAndKills(t *testing.T) {
	a, b := faultPair(t, "30s", map[string][]byte{"f": faultVersion(0)})
	faultRewrite(t, a)
	for _, end := range []func(){func() { b.run("unmount", b.dir) }, func() { b.signal(syscall.SIGKILL) }} {
		var changes, readers atomic.Int32
		var ending atomic.Bool
		for range 3 {
			readers.Add(1)
			go func() {
				defer readers.Add(-1)
				for last := byte(0); ; {
					data, err := os.ReadFile(b.path("f"))
					switch {
					case err != nil && ending.Load():
						return
					case err != nil || len(data) == 0 || !bytes.Equal(data, faultVersion(data[0])):
						t.Errorf("%d bytes that are no version: %v", len(data), err)
						return
					case data[0] != last:
						last = data[0]
						changes.Add(1)
					}
				}
			}()
		}
		eventually(t, "several versions", func() bool { return changes.Load() > 20 || t.Failed() })
		ending.Store(true)
		end()
		eventually(t, "the readers to end", func() bool { return readers.Load() == 0 })
		b.mount()
	}
}

func TestReadingTheHeadsOfLargeFilesFetchesLittle(t *testing.T) {
	const files, head = 1000, 128 << 10
	a := newDevice(t, "a").fast().mount()
	a.write("tail", noise(0, 8<<20))
	tail, err := os.Open(a.path("tail"))
	must(t, err)
	heads := noise(1, files*head)
	for i := range files {
		f, err := os.Create(a.path(fmt.Sprintf("%04d", i)))
		must(t, err)
		_, err = f.Write(heads[i*head:][:head])
		must(t, err)
		_, err = unix.CopyFileRange(int(tail.Fd()), new(int64), int(f.Fd()), nil, 8<<20, 0)
		must(t, errors.Join(err, f.Close()))
	}
	must(t, tail.Close())
	a.sync()
	b := newDevice(t, "b").fast().join(a)
	for i := range files {
		f, err := os.Open(b.path(fmt.Sprintf("%04d", i)))
		must(t, err)
		got := make([]byte, 4096)
		_, err = io.ReadFull(f, got)
		if must(t, errors.Join(err, f.Close())); !bytes.Equal(got, heads[i*head:][:4096]) {
			t.Fatalf("file %d starts with wrong bytes", i)
		}
	}
	// The kernel asks for 16 KiB, which often reaches into a second chunk.
	each := b.status().FetchedBytes / files
	if t.Logf("%d bytes fetched for each file", each); each > 32<<10 {
		t.Error("that is more than two chunks of the mean size")
	}
}

func TestGitStatusOnAFreshDeviceFetchesNoContent(t *testing.T) {
	needProgram(t, "git")
	a := newDevice(t, "a").fast().mount()
	const ignore, attributes = "*.o\n", "*.txt text\n"
	a.put(".gitignore", ignore)
	a.put(".gitattributes", attributes)
	for i := range 500 {
		a.put(fmt.Sprintf("0/%d/%d.txt", i%5, i), fmt.Sprintln("file", i))
	}
	a.sync()
	for i := 1; i < 100; i++ {
		a.run("restore", a.path("0"), "--version", "HEAD", "--to", a.path(strconv.Itoa(i)))
	}
	a.sync()
	b := newDevice(t, "b").fast().join(a)
	start := time.Now()
	out := b.sh("git status --porcelain")
	t.Logf("git status took %v", time.Since(start))
	if s := b.status(); out != "" || s.Files != 50_002 || s.FetchedBytes > int64(len(ignore+attributes)) {
		t.Errorf("%d files, %d bytes fetched, and git says %.200q", s.Files, s.FetchedBytes, out)
	}
}
