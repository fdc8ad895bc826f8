package tree

import (
	"sync"
	"sync/atomic"

	"github.com/xetfs/xetfs/store/cdc"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

const (
	// blockBytes is how much of a stream is collected before it goes to a core
	// to be hashed, compressed and stored.
	blockBytes = 2 << 20
	// A block beyond smallBlock bytes takes a full buffer from the pool.
	smallBlock = 128 << 10
)

var blockBuffers = sync.Pool{New: func() any { return new([blockBytes]byte) }}

// drafter is what a tree's drafts share.
type drafter struct {
	chunks scopes
	src    *shardtree.Source // local, over chunks
	params cdc.Params
	slots  chan struct{} // one for each block that is being stored
	memory atomic.Int64  // in blocks that are not being stored
}

func (t *Tree) drafter(private bool) *drafter {
	if private {
		return t.privateDrafts
	}
	return t.drafts
}

// block is written bytes: first in memory, then as stored chunks.
type block struct {
	// stored is made when the block is frozen, and closed when storing it has
	// ended. Until it is made, the draft's lock alone guards the block.
	stored chan struct{}

	mu     sync.Mutex
	buf    []byte // nil once chunks is set
	chunks []shard.Content
	err    error // why buf is still here
}

// grow makes room for n more bytes, and returns how much memory that took.
func (b *block) grow(n int) (taken int) {
	need, had := len(b.buf)+n, cap(b.buf)
	switch {
	case need <= had:
	case need <= smallBlock:
		b.buf = append(make([]byte, 0, min(max(need, 2*had), smallBlock)), b.buf...)
	default:
		b.buf = append(blockBuffers.Get().(*[blockBytes]byte)[:0], b.buf...)
	}
	return cap(b.buf) - had
}

func (b *block) free() {
	if cap(b.buf) == blockBytes {
		blockBuffers.Put((*[blockBytes]byte)(b.buf[:blockBytes]))
	}
	b.buf = nil
}

// cuts returns the lengths of the whole chunks in data, and their sum.
func (w *drafter) cuts(data []byte) (lengths []int, total int) {
	for n := w.params.Cut(data); n > 0; n = w.params.Cut(data[total:]) {
		lengths, total = append(lengths, n), total+n
	}
	return lengths, total
}

// freeze stores b in the background, as chunks of these lengths and one of what
// remains. It waits while every core is busy.
func (w *drafter) freeze(b *block, lengths []int) {
	b.stored = make(chan struct{})
	w.slots <- struct{}{}
	go func() {
		defer func() { <-w.slots }()
		defer close(b.stored)
		w.store(b, lengths)
	}()
}

func (w *drafter) store(b *block, lengths []int) {
	chunks := make([]shard.Content, 0, len(lengths)+1)
	var err error
	for rest := b.buf; len(rest) > 0 && err == nil; {
		n := len(rest)
		if len(chunks) < len(lengths) {
			n = lengths[len(chunks)]
		}
		var c shard.Content
		c, err = w.src.PutChunk(rest[:n])
		chunks, rest = append(chunks, c), rest[n:]
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err = err; err == nil {
		b.chunks = chunks
		b.free()
	}
}

// await waits until the frozen block b is stored, and tries again if that failed.
func (w *drafter) await(b *block) error {
	if <-b.stored; b.err != nil {
		lengths, _ := w.cuts(b.buf)
		w.store(b, lengths)
	}
	return b.err
}

// read copies the bytes at from into dst, or returns the chunks that hold them.
func (b *block) read(from int64, dst []byte) []shard.Content {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.chunks == nil {
		copy(dst, b.buf[from:])
	}
	return b.chunks
}
