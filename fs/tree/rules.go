package tree

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xetfs/xetfs/internal/ignore"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

const (
	maxRulesBytes = 128 << 10
	// A new name waits rulesWait for rules that a peer has changed. If they do not
	// come, the last ones hold, and no name waits again for rulesPause.
	rulesWait  = 2 * time.Second
	rulesPause = time.Minute
)

// rulebook holds the ignore rules that were read last. A table keeps their text, so
// that they outlast an eviction.
type rulebook struct {
	table   store.Table
	current atomic.Pointer[edition]
	paused  atomic.Int64 // until this Unix time
	storing sync.Mutex
}

// edition is the rules that one content of the file gives.
type edition struct {
	*ignore.Rules
	content shard.Content
}

var rulesKey = []byte("text")

func (b *rulebook) open(table store.Table) error {
	text, err := table.Get(rulesKey)
	b.table = table
	// No content is this, so the file is read again as soon as it can be.
	b.current.Store(&edition{ignore.Parse(text), shard.Content{Size: -1}})
	return err
}

// Rules returns the rules in force.
func (t *Tree) Rules() *ignore.Rules { return t.rules.current.Load().Rules }

// rulesFile returns the content of the file as of its last close.
func (t *Tree) rulesFile() (shard.Content, error) {
	n, err := t.child(t.root, ignore.File)
	switch {
	case n == nil:
		if err == nil && !t.root.dir.overrides(ignore.File) {
			t.ruleless = t.root.entry.Listing
		}
		return shard.Content{}, err
	case n.work != nil && n.work.saved != nil && n.work.saved.settled:
		return n.work.saved.content, nil
	}
	return n.entry.Content, nil
}

// LoadRules reads the rules again if their file has changed, from a peer if need be.
func (t *Tree) LoadRules(ctx context.Context) error { return t.loadRules(ctx, t.opts.Prefetch) }

func (t *Tree) loadRules(ctx context.Context, src *shardtree.Source) error {
	return src.Retry(ctx, t.readRules)
}

func (t *Tree) readRules() (err error) {
	b := &t.rules
	b.storing.Lock()
	defer b.storing.Unlock()
	var c shard.Content
	t.mu.Lock()
	if t.ruleless != t.root.entry.Listing || t.root.dir.kids[ignore.File] != nil {
		c, err = t.rulesFile()
	}
	t.mu.Unlock()
	if err != nil || c == b.current.Load().content {
		return err
	}
	text := make([]byte, min(c.Size, maxRulesBytes))
	if _, err := t.local.ReadAt(noWait, c, 0, text); err != nil {
		return err
	}
	rules := ignore.Parse(text)
	if c.Size > maxRulesBytes {
		rules.Problems = append(rules.Problems, fmt.Sprintf("only the first %d KiB of %s are read", maxRulesBytes>>10, ignore.File))
	}
	if was := b.current.Swap(&edition{rules, c}); was.String() != rules.String() {
		_ = b.table.Write(store.Row{Key: rulesKey, Value: text}) // on a full disk they still hold until the next mount
	}
	return nil
}

// changeName is change for an fn that gives something a new name.
func (t *Tree) changeName(ctx context.Context, fn func() error) error {
	if t.readRules() != nil && time.Now().Unix() >= t.rules.paused.Load() {
		brief, cancel := context.WithTimeout(ctx, rulesWait)
		if t.loadRules(brief, t.opts.Source) != nil {
			t.rules.paused.Store(time.Now().Add(rulesPause).Unix())
		}
		cancel()
	}
	return t.change(ctx, fn)
}

// ignores reports whether something new that gets a name in dir stays on this device.
// A name that was synced a moment ago stays synced: some editors save by moving a
// file away and making it anew.
func (t *Tree) ignores(dir *node, name string, isDir bool) (bool, error) {
	if !t.Rules().Match(dir.path(name), isDir) {
		return false, nil
	}
	was, err := t.local.Lookup(noWait, dir.dir.synced.Listing, name)
	return was == nil, err
}
