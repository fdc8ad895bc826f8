package tree

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/xetfs/xetfs/internal/journal"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/cdc"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// Options are what a Tree is made of.
type Options struct {
	Journal  string // the path of its file
	Scope    *store.Scope
	Private  *store.Scope      // for ignored entries; a tree that is only read may go without
	Source   *shardtree.Source // fetches for an application that waits
	Prefetch *shardtree.Source // fetches in the background
	Chunking cdc.Params
	Owner    Owner // of every entry that has no other on this device
	// Reserved are names that cannot be made in the top directory, and are not
	// shown there if a version has them.
	Reserved []string
	// Writer returns this device's name, and Changed is told that there is
	// something to Fold. Both are called under the tree's lock.
	Writer  func() string
	Changed func()
	// Start returns the root shard and the note to begin with, if there is no journal.
	Start func() (digest.Hash, Note, error)
	Log   *slog.Logger
}

// Note is what the tree's owner stores with a root, in one atomic step.
type Note []byte

// Watcher is told what a Rebase changed behind the kernel's back. Its methods are
// called under the tree's lock, and must not block.
type Watcher interface {
	NameChanged(dir NodeID, name string)
	AttrChanged(node NodeID)
	// Crowded names nodes that the kernel should forget unless it is using them.
	Crowded(nodes []NodeID)
}

// Tree is a folder's working state. It is safe for concurrent use.
type Tree struct {
	opts   Options
	scope  *store.Scope
	local  *shardtree.Source
	drafts *drafter
	// privateDrafts stores in the private scope.
	privateDrafts *drafter
	rules         rulebook

	// copying is locked exclusively while no chunk reference may move between files.
	copying sync.RWMutex
	sealed  atomic.Bool
	// folded shows that the owner has taken in the journal's notes, which shortening drops.
	folded atomic.Bool

	mu       sync.Mutex
	root     *node
	nodes    map[NodeID]*node // those that the kernel knows
	lastID   NodeID
	shedAt   NodeID             // lastID when the Watcher was last told of crowding
	busy     map[*node]struct{} // open, with a draft, or special
	watcher  Watcher
	walk     walk
	ruleless digest.Hash // a listing of the top directory that has no ignore file
	edited   rulesEdit
	vacated  map[string]time.Time // when synced paths that the rules are about lost their entries

	journal *journal.File
	note    Note
	ops     int   // since the last checkpoint
	records int64 // in the journal
	synced  int64 // how many of them are on the disk
	// behind means that memory has moved to a version that the journal lacks.
	// Nothing is logged until a checkpoint succeeds.
	behind bool
	record []byte
	locals *locals

	unfinished chan struct{}
	crowded    chan struct{}
	ctx        context.Context // of the background work
	stop       context.CancelFunc
	running    sync.WaitGroup
}

// Open replays the journal and returns the tree, with the notes that the journal
// holds, oldest first.
func Open(opts Options) (*Tree, []Note, error) {
	opts.Private = cmp.Or(opts.Private, opts.Scope)
	shared, private := scopes{opts.Scope, opts.Private}, scopes{opts.Private, opts.Scope}
	// With one scope the sources stay as they are: they may read more than the scope holds.
	if opts.Private != opts.Scope {
		opts.Source, opts.Prefetch = opts.Source.Over(shared).With(discreet{opts.Source, opts.Private}), opts.Prefetch.Over(shared).With(discreet{opts.Prefetch, opts.Private})
	}
	t := &Tree{
		opts: opts, scope: opts.Scope, local: opts.Source.Local(),
		nodes: make(map[NodeID]*node), busy: make(map[*node]struct{}),
		locals: newLocals(opts.Scope.Table("local")), unfinished: make(chan struct{}, 1), crowded: make(chan struct{}, 1),
	}
	slots := make(chan struct{}, runtime.GOMAXPROCS(0)+1)
	t.drafts = &drafter{chunks: shared, src: t.local, params: opts.Chunking, slots: slots}
	t.privateDrafts = &drafter{chunks: private, src: t.local.Over(private), params: opts.Chunking, slots: slots}
	if err := t.rules.open(opts.Scope.Table("ignore")); err != nil {
		return nil, nil, err
	}
	notes, err := t.replay()
	if err != nil {
		return nil, nil, err
	}
	t.ctx, t.stop = context.WithCancel(context.Background())
	t.running.Go(t.finishLoop)
	t.running.Go(t.restLoop)
	t.finishSoon()
	return t, notes, nil
}

// Watch sets the Watcher, or with nil says that the kernel has forgotten every
// node and handle, and saves what those were writing.
func (t *Tree) Watch(w Watcher) error {
	t.mu.Lock()
	if t.watcher = w; w != nil {
		t.mu.Unlock()
		return nil
	}
	for _, n := range t.nodes {
		n.opens, n.writers = 0, 0
		if n != t.root {
			t.unref(n, n.refs)
		}
	}
	t.mu.Unlock()
	return t.finishAll(context.Background(), t.local)
}

// SetReadOnly makes every change by an application fail with EROFS. Files that
// are already open for writing are still saved.
func (t *Tree) SetReadOnly(on bool) { t.sealed.Store(on) }

// Close saves all drafts and makes the tree durable.
func (t *Tree) Close() error {
	t.stop()
	t.running.Wait()
	err := errors.Join(t.Watch(nil), t.Sync())
	if err == nil && t.folded.Load() && t.journal.Size() > closedBytes {
		t.tryToShorten(t.ctx) // which has ended, so nothing is waited for
	}
	return errors.Join(err, t.journal.Close())
}

// read runs fn under the lock, again after each fetch of what it lacked.
func (t *Tree) read(ctx context.Context, fn func() error) error {
	return t.opts.Source.Retry(ctx, func() error {
		t.mu.Lock()
		defer t.mu.Unlock()
		return fn()
	})
}

// change is read for an fn that may log. It must load all that it needs first.
func (t *Tree) change(ctx context.Context, fn func() error) error {
	if t.sealed.Load() {
		return syscall.EROFS
	}
	return t.read(ctx, func() error {
		if err := t.catchUp(); err != nil {
			return err
		}
		return fn()
	})
}

func (t *Tree) catchUp() error {
	if t.behind {
		return t.checkpoint()
	}
	return nil
}

// Space describes the disk that the tree is stored on, and counts its files.
func (t *Tree) Space() (store.Space, int64, error) {
	space, err := t.scope.Space()
	t.mu.Lock()
	defer t.mu.Unlock()
	return space, t.root.entry.Totals.Files, err
}

func now() shard.Time { return shard.TimeOf(time.Now()) }

// NewDir returns an empty directory that no version has yet.
func NewDir() shard.Entry {
	return shard.Entry{ID: ident.NewNode(), Kind: shard.KindDir, Mode: 0o755, MTime: now()}
}

// noWait is the context of work on local data, which has nothing to cancel.
var noWait = context.Background()
