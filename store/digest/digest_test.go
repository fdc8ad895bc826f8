package digest

import (
	"fmt"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/zeebo/blake3"
	"golang.org/x/sys/cpu"
	"golang.org/x/sys/unix"
)

// The input ends where its mapping does, so that reading past it is a fault.
func TestSumAgreesWithTheLibraryAtEveryShapeOfTree(t *testing.T) {
	if !cpu.X86.HasAVX512F {
		t.Skip("without AVX-512, Sum is the library's")
	}
	const longest = 132 << 10
	guard := os.Getpagesize()
	end := (longest + guard - 1) / guard * guard
	memory, err := unix.Mmap(-1, 0, end+guard, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err == nil {
		err = unix.Mprotect(memory[end:], unix.PROT_NONE)
	}
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Munmap(memory) }()
	_, _ = rand.NewChaCha8([32]byte{}).Read(memory[:end])
	agree := func(n int) {
		if data := memory[end-n : end]; BLAKE3.Sum(data) != blake3.Sum256(data) {
			t.Fatalf("the hash of %d bytes is wrong", n)
		}
	}
	for n := range 18 << 10 {
		agree(n)
	}
	for leaves := 18; leaves < longest>>10; leaves++ {
		for _, rest := range []int{0, 1, 63, 64, 65, 500, 960, 961, 1023} {
			agree(leaves<<10 + rest)
		}
	}
}

func BenchmarkSum(b *testing.B) {
	for _, n := range []int{1100, 2100, 9000, 16 << 10, 20_000, 128 << 10} {
		data := make([]byte, n)
		for name, sum := range map[string]func([]byte) Hash{"xetfs": BLAKE3.Sum, "library": func(p []byte) Hash { return blake3.Sum256(p) }} {
			b.Run(fmt.Sprint(name, "/", n), func(b *testing.B) {
				b.SetBytes(int64(n))
				for b.Loop() {
					sum(data)
				}
			})
		}
	}
}
