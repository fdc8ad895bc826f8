package tree

import (
	"context"
	"io/fs"
	"sync"
	"time"

	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// Prefetch starts only once a reader has shown a pattern, and grows with it:
// file managers and file(1) read the head of every file.
const (
	minStreak = 96 << 10
	maxAhead  = 32 << 20
	// reorder is how far the kernel's parallel reads may be out of order.
	reorder = 2 << 20

	smallFile    = 512 << 10
	walkPause    = 3 * time.Second
	minWalkFiles = 64
	maxWalkFiles = 4096
)

// readahead follows one reader through a file.
type readahead struct {
	mu      sync.Mutex
	content digest.Hash
	next    int64 // where a sequential read would start
	streak  int64
	asked   int64 // the end of what has been prefetched
	missed  bool
	ctx     context.Context
	cancel  context.CancelFunc
}

func (r *readahead) end() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.cancel != nil {
		r.cancel()
	}
}

// readAhead is told of each read of stored content, and whether it has to fetch.
func (f *File) readAhead(read shardtree.Span, missed bool) {
	t, r := f.tree, &f.ahead
	r.mu.Lock()
	defer r.mu.Unlock()
	if missed && !r.missed && read.Content.Size <= smallFile {
		t.missedSmallFile(f.node)
	}
	slack := min(r.streak, reorder)
	if r.content != read.Content.Hash || read.From < r.next-slack || read.From > r.next+slack {
		r.content, r.next, r.streak, r.asked = read.Content.Hash, 0, 0, 0
	}
	r.next, r.streak, r.missed = max(r.next, read.To), r.streak+read.To-read.From, r.missed || missed
	window := min(8*r.streak, maxAhead)
	from, to := max(r.asked, r.next), min(r.next+window, read.Content.Size)
	if !r.missed || r.streak < minStreak || read.To-read.From == r.streak && r.streak < 2*minStreak ||
		from >= to || to-from < window/8 && to < read.Content.Size {
		return
	}
	if r.asked = to; r.ctx == nil {
		r.ctx, r.cancel = context.WithCancel(t.ctx)
	}
	t.running.Go(func() {
		_ = t.opts.Prefetch.Prefetch(r.ctx, shardtree.Span{Content: read.Content, From: from, To: to}) // the read will say what is wrong
	})
}

// walk follows a reader, such as tar or diff -r, through small files in the order
// in which directories list them.
type walk struct {
	dir    *node
	name   string
	at     time.Time
	streak int
	files  int // how many were prefetched last
	active bool
}

// cursor is a place in a walk: a listing and the last name taken from it.
type cursor struct {
	listing digest.Hash
	after   string
}

func (t *Tree) missedSmallFile(n *node) {
	t.mu.Lock()
	defer t.mu.Unlock()
	w := &t.walk
	if len(n.links) == 0 {
		return
	}
	l := n.links[0]
	if time.Since(w.at) > walkPause {
		w.streak, w.files = 0, 0
	}
	if w.streak++; w.files == 0 && (l.parent != w.dir || l.name <= w.name) {
		w.streak = 1
	}
	if w.dir, w.name, w.at = l.parent, l.name, time.Now(); w.streak < 3 || w.active {
		return
	}
	var path []cursor
	for p := n; p.parent() != nil; p = p.parent() {
		path = append(path, cursor{p.parent().entry.Listing, p.links[0].name})
	}
	w.files, w.active = min(max(4*w.files, minWalkFiles), maxWalkFiles), true
	files := w.files
	t.running.Go(func() {
		_ = t.opts.Prefetch.Prefetch(t.ctx, t.following(path, files)...) // likewise
		t.mu.Lock()
		defer t.mu.Unlock()
		w.active, w.at = false, time.Now()
	})
}

// following returns the next small files after a place, given innermost first.
func (t *Tree) following(path []cursor, limit int) (spans []shardtree.Span) {
	var bytes int64
	visited, full := 0, false
	var visit func(c cursor, depth int) error
	visit = func(c cursor, depth int) error {
		return t.opts.Prefetch.List(t.ctx, c.listing, c.after, func(e *shard.Entry) error {
			if visited++; e.Content.Size > 0 && e.Content.Size <= smallFile {
				spans, bytes = append(spans, shardtree.Whole(e.Content)), bytes+e.Content.Size
			}
			if full = len(spans) >= limit || visited >= 4*limit || bytes >= maxAhead; full {
				return fs.SkipAll
			}
			if e.Kind == shard.KindDir && depth < maxDepth {
				return visit(cursor{listing: e.Listing}, depth+1)
			}
			return nil
		})
	}
	for i := 0; i < len(path) && !full; i++ {
		if visit(path[i], 0) != nil {
			break
		}
	}
	return spans
}
