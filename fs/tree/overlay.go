package tree

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// overlay carries unsynced entries over to another version. They follow a directory
// that moved, keep one that was deleted, and step aside for an entry of their name.
type overlay struct {
	*Tree
	src     *shardtree.Source
	orphans []orphan
}

// orphan is a directory that has left its place, with the unsynced entries directly in it.
type orphan struct {
	id   ident.Node
	path string
	rest shard.Entry
}

// overlaid returns to with what whole has beyond from.
func (t *Tree) overlaid(whole, from, to shard.Entry) (shard.Entry, error) {
	o := &overlay{Tree: t, src: t.privateDrafts.src}
	top, err := o.dir("", &whole, &from, to)
	slices.SortFunc(o.orphans, func(a, b orphan) int { return strings.Compare(a.path, b.path) })
	moves, homes := &plan{tree: t, from: from, to: to}, make(map[string]string)
	for i := 0; i < len(o.orphans) && err == nil; i++ {
		or := o.orphans[i]
		var moved arrival
		if moved, err = moves.arrival(or.id); err == nil {
			above := path.Dir(or.path)
			top, homes[or.path], err = o.settle(top, cmp.Or(moved.path, path.Join(cmp.Or(homes[above], above), path.Base(or.path))), or.rest)
		}
	}
	return top, err
}

func (o *overlay) dir(at string, whole, from *shard.Entry, to shard.Entry) (shard.Entry, error) {
	result := to
	if from.MTime == to.MTime {
		result.MTime = whole.MTime
	}
	if whole.Listing == from.Listing {
		return result, nil
	}
	var changes []shardtree.Change
	err := o.src.Diff(noWait, from.Listing, to.Listing, func(was, now *shard.Entry) error {
		name := cmp.Or(was, now).Name
		ours, err := o.src.Lookup(noWait, whole.Listing, name)
		switch isDir := now != nil && now.Kind == shard.KindDir; {
		case ours == nil || was != nil && ours.Listing == was.Listing:
		case ours.Kind == shard.KindDir && isDir && (was == nil || was.ID == now.ID):
			var both shard.Entry
			both, err = o.dir(path.Join(at, name), ours, cmp.Or(was, new(shard.Entry)), *now)
			now = &both
		case was != nil:
			or := orphan{id: was.ID, path: path.Join(at, name), rest: emptied(ours)}
			or.rest.ID = ident.NewNode()
			or.rest, err = o.dir(or.path, ours, was, or.rest)
			o.orphans = append(o.orphans, or)
		default:
			aside := *ours
			aside.Name, err = o.nameBeside(ours, whole, &to)
			changes = append(changes, shardtree.Change{Name: aside.Name, Entry: &aside})
		}
		changes = append(changes, shardtree.Change{Name: name, Entry: now})
		return err
	})
	if err != nil {
		return to, err
	}
	return o.src.Edit(noWait, withListing(result, whole), changes)
}

// nameBeside returns a conflict copy's name for e that none of dirs has.
func (o *overlay) nameBeside(e *shard.Entry, dirs ...*shard.Entry) (name string, err error) {
	named := *e
	named.Writer = o.opts.Writer()
	for attempt, taken := 0, true; taken && err == nil; attempt++ {
		name = named.ConflictCopy(e.Name, shard.Content{}, attempt).Name
		taken = slices.ContainsFunc(dirs, func(dir *shard.Entry) bool {
			there, lookErr := o.src.Lookup(noWait, dir.Listing, name)
			err = cmp.Or(err, lookErr)
			return there != nil
		})
	}
	return name, err
}

// settle returns top with the entries of rest in the directory at a path, or in one
// beside it if a file is there. It returns that directory's path too.
func (o *overlay) settle(top shard.Entry, at string, rest shard.Entry) (shard.Entry, string, error) {
	there, err := o.src.Resolve(noWait, &top, at)
	if rest.Name = path.Base(at); there != nil && there.Kind != shard.KindDir {
		var parent *shard.Entry
		above, _ := path.Split(at)
		if parent, err = o.src.Resolve(noWait, &top, strings.TrimSuffix(above, "/")); err == nil {
			rest.Name, err = o.nameBeside(&rest, parent)
		}
		at, there = above+rest.Name, nil
	}
	if err != nil || rest.Listing.IsZero() {
		return top, at, err
	}
	if there != nil {
		if rest, err = o.dir(at, &rest, new(shard.Entry), *there); err != nil {
			return top, at, err
		}
	}
	top, err = o.src.Graft(noWait, top, at, &rest, NewDir)
	return top, at, err
}
