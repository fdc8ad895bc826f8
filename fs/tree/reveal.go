package tree

import (
	"context"
	"path"
	"regexp"

	"github.com/xetfs/xetfs/internal/ignore"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// rulesEdit is a change that this device made to the rules. Only such a change reveals
// anything: a peer's must not fetch this device's secrets.
type rulesEdit struct {
	from, to shard.Content // equal if the file was only touched
	due      bool
}

// note takes in a folded change of the file. Either entry may be nil.
func (e *rulesEdit) note(was, now *shard.Entry) {
	if was != nil && !e.due {
		e.from = was.Content
	}
	if now != nil && (was == nil || was.Content != now.Content || was.MTime != now.MTime) {
		e.to, e.due = now.Content, true
	}
}

// revealEdited reveals what the last edit has stopped ignoring, and returns the top.
func (t *Tree) revealEdited(ctx context.Context) (top shard.Entry, err error) {
	_ = t.readRules() // if that fails, the rules are not the edit's
	err = t.read(ctx, func() (err error) {
		if err = t.fold(t.root); err != nil {
			return err
		}
		rules, e := t.rules.current.Load(), t.edited
		if e.due && rules.content == e.to {
			r := revelation{now: rules.Rules}
			if e.from != e.to {
				// Rules that cannot be read leave the defaults, which reveal nothing.
				text, _ := t.rulesText(e.from)
				r.before = ignore.Parse(text)
			}
			err = t.reveal(t.root, r)
			t.edited = rulesEdit{}
		}
		if err != nil {
			t.edited = e
		}
		top = t.top()
		return err
	})
	return top, err
}

// revelation says which unsynced entries become synced.
type revelation struct {
	now *ignore.Rules
	// With before, it is only those that it matched. The others are where a peer's
	// change put them, or are ignored by rules that a peer has removed.
	before *ignore.Rules
}

func (r revelation) covers(at string, isDir bool) bool {
	return !staysUnsynced(r.now, at, isDir) && (r.before == nil || r.before.Match(at, isDir))
}

var (
	copyMarks = regexp.MustCompile(`(\.~\d+~|~|\.bak|\.old|\.orig)$|\.conflict-[^./]*`)
	trash     = regexp.MustCompile(`^\.Trash(-\d+)?/`)
)

// staysUnsynced reports whether an unsynced entry stays so at a path. Making a backup
// or a conflict copy of it, or putting it in the trash, is no wish to publish it.
func staysUnsynced(rules *ignore.Rules, at string, isDir bool) bool {
	original := copyMarks.ReplaceAllString(at, "")
	return rules.Match(at, isDir) || original != at && rules.Match(original, isDir) || trash.MatchString(at)
}

// reveal makes synced what r covers beneath the synced directory dir.
func (t *Tree) reveal(dir *node, r revelation) error {
	if err := t.fold(t.root); err != nil {
		return err
	}
	t.ops++
	at, was := dir.links[0].path(), dir.syncedAs(dir.links[0])
	top, err := t.revealed(at, &dir.entry, was, r)
	if err == nil && at != "" {
		top, err = t.local.Graft(noWait, t.top(), at, new(top), NewDir)
	}
	if err != nil {
		return err
	}
	if top.Listing != t.root.dir.synced.Listing {
		if err := t.moveTo(t.wholeTop(), top, nil); err != nil {
			return err
		}
		t.opts.Changed()
	}
	// A file that is still being made is in neither top.
	for n := range t.busy {
		if n.unpublished && n.local.special == 0 && len(n.links) == 1 && n.within(dir) && r.covers(n.links[0].path(), false) {
			n.links[0].unsynced = false
		}
	}
	return nil
}

func (t *Tree) revealed(at string, whole *shard.Entry, synced shard.Entry, r revelation) (shard.Entry, error) {
	var changes []shardtree.Change
	err := t.local.Diff(noWait, synced.Listing, whole.Listing, func(was, now *shard.Entry) (err error) {
		e, at, isDir := *now, path.Join(at, now.Name), now.Kind == shard.KindDir
		switch {
		case r.now.Match(at, isDir), now.Listing.IsZero() && !r.covers(at, isDir):
			return nil
		case !isDir:
			err = t.share(e.Content)
		case was != nil:
			e, err = t.revealed(at, now, *was, r)
		default:
			if e, err = t.revealed(at, now, emptied(now), r); e.Listing.IsZero() && !now.Listing.IsZero() {
				return err // it holds ignored entries alone
			}
		}
		changes = append(changes, shardtree.Change{Name: e.Name, Entry: &e})
		return err
	})
	if err != nil {
		return synced, err
	}
	return t.local.Edit(noWait, synced, changes)
}
