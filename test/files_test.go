package test

import (
	"bytes"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually polls until ok is true. Its limit only keeps a failure from hanging.
func eventually(t testing.TB, what string, ok func() bool) {
	t.Helper()
	for end := time.Now().Add(time.Minute); !ok(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

// noise returns bytes that do not compress, the same for each seed.
func noise(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func (d *device) path(name string) string { return filepath.Join(d.dir, name) }

// write makes a file in the folder, and the directories above it.
func (d *device) write(name string, data []byte) {
	d.t.Helper()
	must(d.t, os.MkdirAll(filepath.Dir(d.path(name)), 0o755))
	// A process that another test forks meanwhile would keep the file open past its close.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	must(d.t, os.WriteFile(d.path(name), data, 0o644))
}

// put is write for text.
func (d *device) put(name, text string) { d.t.Helper(); d.write(name, []byte(text)) }

func (d *device) read(name string) []byte {
	d.t.Helper()
	data, err := os.ReadFile(d.path(name))
	must(d.t, err)
	return data
}

// expect checks a file's bytes.
func (d *device) expect(name string, want []byte) {
	d.t.Helper()
	if got := d.read(name); !bytes.Equal(got, want) {
		d.t.Fatalf("%s: %q has %d bytes %.60q, want %d bytes %.60q", d.name, name, len(got), got, len(want), want)
	}
}

// expectText is expect for text.
func (d *device) expectText(name, want string) { d.t.Helper(); d.expect(name, []byte(want)) }

// await waits, without asking for it, until a file has these bytes.
func (d *device) await(name string, want []byte) {
	d.t.Helper()
	eventually(d.t, name+" on "+d.name, func() bool {
		got, err := os.ReadFile(d.path(name))
		return err == nil && bytes.Equal(got, want)
	})
}

// files returns the text of every regular file in the folder, by path.
func (d *device) files() map[string]string {
	d.t.Helper()
	all := make(map[string]string)
	must(d.t, filepath.WalkDir(d.dir, func(full string, e fs.DirEntry, err error) error {
		if name := strings.TrimPrefix(full, d.dir+"/"); err == nil && e.Type().IsRegular() {
			all[name] = string(d.read(name))
		}
		return err
	}))
	return all
}
