package mount

import (
	"sync"

	"github.com/xetfs/xetfs/fs/tree"
)

// What is written is cached twice: by the kernel for this mount, and as pages of the
// store. Once a stream is longStream long, it loses the first copy in steps of
// dropStep, so that it goes through the same few pages and evicts nothing else.
const (
	longStream = 32 << 20
	dropStep   = 4 << 20
)

// openFile is an open file, with the run of writes that it has seen last.
type openFile struct {
	*tree.File
	mu         sync.Mutex
	start, end uint64
}

// behind is told of each write. It returns the offset of dropStep bytes that the
// kernel need not cache, or zero.
func (f *openFile) behind(off uint64, size uint32) int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	if off != f.end {
		f.start = off
	}
	f.end = off + uint64(size)
	if step := f.end / dropStep * dropStep; step > off && step >= f.start+longStream+2*dropStep {
		return int64(step - 2*dropStep)
	}
	return 0
}
