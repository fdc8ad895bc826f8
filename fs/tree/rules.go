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
	// Some editors save by moving a file away and making it anew, within vacancyTime.
	vacancyTime  = 2 * time.Second
	maxVacancies = 4096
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
	if t.justVacated(ignore.File) {
		if n := t.root.dir.kids[ignore.File]; n == nil || !n.journaled() {
			return t.rules.current.Load().content, nil
		}
	}
	if t.ruleless == t.root.entry.Listing && t.root.dir.kids[ignore.File] == nil {
		return shard.Content{}, nil
	}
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

func (t *Tree) readRules() error {
	b := &t.rules
	b.storing.Lock()
	defer b.storing.Unlock()
	t.mu.Lock()
	c, err := t.rulesFile()
	t.mu.Unlock()
	if err != nil || c == b.current.Load().content {
		return err
	}
	text, err := t.rulesText(c)
	if err != nil {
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

func (t *Tree) rulesText(c shard.Content) ([]byte, error) {
	text := make([]byte, min(c.Size, maxRulesBytes))
	if _, err := t.local.ReadAt(noWait, c, 0, text); err != nil {
		return nil, err
	}
	return text, nil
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
func (t *Tree) ignores(dir *node, name string, isDir bool) bool {
	at := dir.path(name)
	return t.Rules().Match(at, isDir) && !t.justVacated(at)
}

// vacate notes that an application takes the name of n in dir away.
func (t *Tree) vacate(n, dir *node, name string) {
	if n.links[n.linkAt(dir, name)].unsynced {
		return
	}
	if at := dir.path(name); at == ignore.File || t.Rules().Match(at, n.dir != nil) {
		if t.vacated == nil || len(t.vacated) == maxVacancies {
			t.vacated = make(map[string]time.Time)
		}
		t.vacated[at] = time.Now()
	}
}

func (t *Tree) justVacated(at string) bool {
	when, ok := t.vacated[at]
	return ok && time.Since(when) < vacancyTime
}
