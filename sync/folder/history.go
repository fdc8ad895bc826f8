package folder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/xetfs/xetfs/fs/tree"
	"github.com/xetfs/xetfs/gitref"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// Version describes a commit.
type Version struct {
	ID      ident.Git   `json:"id"`
	Parents []ident.Git `json:"parents"`
	Author  string      `json:"author"`
	Time    time.Time   `json:"time"`
	Message string      `json:"message"`
}

func versionOf(c *gitref.Commit) Version {
	return Version{c.ID, append([]ident.Git{}, c.Parents...), c.Author, printableTime(shard.TimeOf(c.Time)), c.Message}
}

// retained calls fn, newest first, for each version that a cleanup has not expired.
func (f *Folder) retained(ctx context.Context, from []*gitref.Commit, fn func(*gitref.Commit) error) error {
	return f.graph(ctx).Walk(from, nil, func(c *gitref.Commit) error {
		if f.history.Expired(c.ID) {
			return fs.SkipDir
		}
		return cmp.Or(ctx.Err(), fn(c))
	})
}

func (f *Folder) entryAt(ctx context.Context, c *gitref.Commit, path string) (*shard.Entry, error) {
	top, err := f.src.Root(ctx, c.Root)
	if err != nil {
		return nil, err
	}
	return f.src.Resolve(ctx, &top, path)
}

func sameVersion(a, b *shard.Entry) bool {
	return a == b || a != nil && b != nil && a.SameData(b) && a.Mode == b.Mode
}

// Log returns up to limit versions that changed path, newest first. Zero is no limit.
func (f *Folder) Log(ctx context.Context, path string, limit int) ([]Version, error) {
	versions := []Version{}
	err := f.retained(ctx, []*gitref.Commit{gitView{f}.Head(ctx)}, func(c *gitref.Commit) error {
		changed, err := f.changes(ctx, c, path)
		if changed {
			versions = append(versions, versionOf(c))
		}
		if limit > 0 && len(versions) == limit {
			return fs.SkipAll
		}
		return err
	})
	return versions, err
}

// changes reports whether c has path otherwise than each of its retained parents.
func (f *Folder) changes(ctx context.Context, c *gitref.Commit, path string) (bool, error) {
	if path == "" {
		return true, nil
	}
	is, err := f.entryAt(ctx, c, path)
	if err != nil {
		return false, err
	}
	parents, err := f.graph(ctx).All(slices.DeleteFunc(slices.Clone(c.Parents), f.history.Expired))
	for i := 0; i < len(parents) && err == nil; i++ {
		var was *shard.Entry
		if was, err = f.entryAt(ctx, parents[i], path); err == nil && sameVersion(was, is) {
			return false, nil
		}
	}
	return err == nil && (is != nil || len(parents) > 0), err
}

// Restore brings back path as a version had it, by reference. With no rev, that is
// the latest version in which it differs from now. It goes to the path to, which
// must be free unless it is path. Files made since in a directory are kept.
func (f *Folder) Restore(ctx context.Context, path, rev, to string) (Version, error) {
	if err := f.flush(ctx, ""); err != nil {
		return Version{}, err
	}
	top, _, _ := strings.Cut(to, "/")
	if to != "" && !shard.ValidPath(to) || slices.Contains(f.reserved(), top) {
		return Version{}, fmt.Errorf("%s cannot be a name in the folder", gitref.Printable(to))
	}
	working, err := f.tree.Fold(ctx)
	if err != nil {
		return Version{}, err
	}
	c, old, err := f.findPast(ctx, &working, path, rev)
	if err != nil {
		return Version{}, err
	}
	// This fetches the directories, so that the work under the tree's lock need not.
	if err := f.src.Walk(ctx, old, &shardtree.Visitor{Shard: shardtree.Once()}); err != nil {
		return Version{}, err
	}
	src := f.src.Local()
	err = f.edit(ctx, func(top shard.Entry) (shard.Entry, error) {
		is, err := src.Resolve(ctx, &top, to)
		switch {
		case err != nil:
			return top, err
		case f.history.Expired(c.ID):
			return top, errors.New("a cleanup has just dropped that version")
		case is != nil && to != path:
			return top, fmt.Errorf("%s exists; give --to a new name", gitref.Printable(cmp.Or(to, ".")))
		}
		if err := f.checkCommitted(ctx, top, to); err != nil {
			return top, err
		}
		e, err := revive(ctx, src, old, is)
		if err != nil || to == "" {
			return e, err
		}
		return src.Graft(ctx, top, to, &e, tree.NewDir)
	})
	if err == nil {
		err = f.commit(ctx, "")
	}
	return versionOf(c), err
}

func (f *Folder) findPast(ctx context.Context, working *shard.Entry, path, rev string) (found *gitref.Commit, old *shard.Entry, err error) {
	head, shown := f.position().base, gitref.Printable(cmp.Or(path, "."))
	if rev != "" {
		if found, err = f.history.Resolve(f.graph(ctx), head, rev); err == nil {
			old, err = f.entryAt(ctx, found, path)
		}
		if err == nil && old == nil {
			err = fmt.Errorf("version %s has no %s; xetfs log PATH lists those that do", found.ID.Short(), shown)
		}
		return found, old, err
	}
	is, err := f.src.Resolve(ctx, working, path)
	if err != nil {
		return nil, nil, err
	}
	err = f.retained(ctx, []*gitref.Commit{head}, func(c *gitref.Commit) error {
		was, err := f.entryAt(ctx, c, path)
		if was == nil || sameVersion(was, is) {
			return err
		}
		// A large directory is deleted over several versions, so the search goes
		// on while each older one has all that the one after it has.
		if old != nil && !f.onlyLost(ctx, was, old) {
			return fs.SkipAll
		}
		if found, old = c, was; is != nil || was.Kind != shard.KindDir {
			return fs.SkipAll
		}
		return nil
	})
	if err == nil && old == nil {
		err = fmt.Errorf("no retained version has an earlier %s; xetfs log lists the versions", shown)
	}
	return found, old, err
}

// onlyLost reports whether the directory after is before with something deleted.
func (f *Folder) onlyLost(ctx context.Context, before, after *shard.Entry) bool {
	only := before.Kind == shard.KindDir && before.Listing != after.Listing
	err := f.src.DiffAll(ctx, before.Listing, after.Listing, func(_ string, was, now *shard.Entry) error {
		if now == nil {
			return fs.SkipDir
		}
		if only = only && was != nil && was.Kind == shard.KindDir && now.Kind == shard.KindDir; !only {
			return fs.SkipAll
		}
		return nil
	})
	return only && err == nil
}

// revive returns old as it is to replace is, which may be nil. What replaces
// nothing gets a new id, since its old one may have moved elsewhere.
func revive(ctx context.Context, src *shardtree.Source, old, is *shard.Entry) (shard.Entry, error) {
	e := *old
	if e.ID, e.Conflict = ident.NewNode(), nil; is != nil && is.Kind == old.Kind {
		e.ID, e.Conflict = is.ID, is.Conflict
	} else {
		is = &shard.Entry{}
	}
	if old.Kind != shard.KindDir {
		return e, ctx.Err()
	}
	e.Listing, e.Git, e.Totals = is.Listing, is.Git, is.Totals
	var changes []shardtree.Change
	err := src.Diff(ctx, is.Listing, old.Listing, func(is, old *shard.Entry) error {
		if old == nil {
			return nil
		}
		kid, err := revive(ctx, src, old, is)
		changes = append(changes, shardtree.Change{Name: old.Name, Entry: &kid})
		return err
	})
	if err != nil {
		return e, err
	}
	return src.Edit(ctx, e, changes)
}

// Event is a change to the version that a device shows.
type Event struct {
	// Type is "version", then for each entry "add", "modify", "delete" or "conflict".
	Type    string    `json:"type"`
	Version ident.Git `json:"version"`
	Author  string    `json:"author,omitempty"`
	Subject string    `json:"subject,omitempty"`
	Path    string    `json:"path,omitempty"`
	Dir     bool      `json:"dir,omitempty"`
}

// Watch calls emit with the present version, then with each change, until ctx
// ends or the folder closes. A slow reader gets several versions as one.
func (f *Folder) Watch(ctx context.Context, emit func(Event) error) error {
	var last ident.Git
	var listing digest.Hash
	for {
		now := f.position()
		if c := now.base; now.shown == c.ID && c.ID != last {
			err := emit(Event{Type: "version", Version: c.ID, Author: c.Author, Subject: c.Subject()})
			if err == nil && !last.IsZero() {
				err = f.src.DiffAll(ctx, listing, now.top.Listing, func(path string, was, is *shard.Entry) error {
					e := Event{Type: eventType(was, is), Version: c.ID, Path: path, Dir: cmp.Or(is, was).Kind == shard.KindDir}
					if e.Dir && e.Type == "modify" && was.Kind == is.Kind && was.Mode == is.Mode {
						return nil
					}
					return emit(e)
				})
			}
			if last, listing = c.ID, now.top.Listing; err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return nil
		case <-f.ctx.Done():
			return nil
		case <-now.changed:
		}
	}
}

func eventType(was, is *shard.Entry) string {
	switch {
	case is == nil:
		return "delete"
	case was != nil:
		return "modify"
	case is.Conflict != nil:
		return "conflict"
	}
	return "add"
}
