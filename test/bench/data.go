//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	mib  = 1 << 20
	gib  = 1 << 30
	page = 4096
)

// noise returns new bytes that do not compress.
func noise(n int) []byte {
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], rand.Uint64())
	data := make([]byte, n)
	_, _ = rand.NewChaCha8(seed).Read(data)
	return data
}

// write makes a file of parts, in writes of 1 MiB.
func write(path string, fsync bool, parts ...[]byte) {
	f := get(os.Create(path))
	for _, part := range parts {
		for block := range slices.Chunk(part, mib) {
			get(f.Write(block))
		}
	}
	if fsync {
		check(f.Sync())
	}
	check(f.Close())
}

// has reports whether the file can be opened and starts with parts.
func has(path string, parts ...[]byte) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = f.Close() }()
	for _, part := range parts {
		buf := make([]byte, min(len(part), mib))
		for block := range slices.Chunk(part, mib) {
			if _, err := io.ReadFull(f, buf[:len(block)]); err != nil || !bytes.Equal(buf[:len(block)], block) {
				return false
			}
		}
	}
	return true
}

func expect(path string, parts ...[]byte) {
	if !has(path, parts...) {
		panic(path + " has the wrong bytes")
	}
}

// uncache drops the file's pages from the cache of the filesystem that it is opened on.
func uncache(path string) {
	f := get(os.Open(path))
	check(errors.Join(unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED), f.Close()))
}

// sourceTree is Go's src/: a tar file of it, and its files in the order of a walk.
type sourceTree struct {
	tar   string
	names []string
	data  [][]byte
}

func loadSource() *sourceTree {
	s := &sourceTree{tar: filepath.Join(scratch, "src.tar")}
	sh(*goroot, "tar -ch --mode=u+w --sort=name -f "+s.tar+" src")
	check(fs.WalkDir(os.DirFS(*goroot), "src", func(name string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			s.names, s.data = append(s.names, name), append(s.data, get(os.ReadFile(filepath.Join(*goroot, name))))
		}
		return err
	}))
	return s
}

func (s *sourceTree) untar(dir string) { sh(dir, "tar -xf "+s.tar) }

// read waits for each file in turn to be in dir with the right bytes.
func (s *sourceTree) read(dir string) {
	for i, name := range s.names {
		await(5*time.Millisecond, func() bool { return has(filepath.Join(dir, name), s.data[i]) })
	}
}

// wireBytes returns the bytes that have crossed loopback, headers included.
func wireBytes() float64 {
	_, counters, _ := strings.Cut(string(get(os.ReadFile("/proc/net/dev"))), "lo:")
	return get(strconv.ParseFloat(strings.Fields(counters)[0], 64))
}

// wireKiB returns what crosses loopback during fn and the second after it.
func wireKiB(fn func()) float64 {
	time.Sleep(time.Second)
	before := wireBytes()
	fn()
	time.Sleep(time.Second)
	return (wireBytes() - before) / 1024
}
