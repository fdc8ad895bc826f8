package tree

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/xetfs/xetfs/internal/binenc"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
)

// Owner is a user and a group.
type Owner struct{ UID, GID uint32 }

// local is what this device alone knows of a node.
type local struct {
	owner        Owner
	ino          uint64
	atime, ctime shard.Time
	setID        uint16 // the setuid and setgid bits
	special      uint32 // the S_IFMT bits of a pipe, socket or device
	rdev         uint32
	// group names the row that the hard links of a file share.
	group ident.Node
	// placed is set on the directories above a hard link. Their rows, like the
	// links' own, say where they are, so that one link can find the others.
	placed bool
}

func inoOf(id ident.Node) uint64 { return binary.BigEndian.Uint64(id[:])>>1 | 2 }

func (t *Tree) plainLocal(id ident.Node, mtime shard.Time) local {
	return local{owner: t.opts.Owner, ino: inoOf(id), atime: mtime, ctime: mtime}
}

func (l *local) append(dst []byte) []byte {
	for _, n := range [...]uint64{uint64(l.owner.UID), uint64(l.owner.GID), l.ino, uint64(l.setID), uint64(l.special), uint64(l.rdev)} {
		dst = binary.AppendUvarint(dst, n)
	}
	return l.ctime.Append(l.atime.Append(dst))
}

func readLocal(r *binenc.Reader) (l local) {
	number := func() uint32 { return uint32(r.Uvarint(math.MaxUint32)) }
	l.owner = Owner{number(), number()}
	l.ino, l.setID, l.special, l.rdev = r.Uvarint(math.MaxUint64), uint16(number()), number(), number()
	l.atime, l.ctime = shard.ReadTime(r), shard.ReadTime(r)
	return l
}

// row is what is stored under a node id or a group.
type row struct {
	local
	git    ident.Git    // of the file that the setuid and setgid bits were given to
	parent ident.Node   // if placed
	name   string       // likewise
	links  []ident.Node // of a group
}

func (r *row) encode() []byte {
	dst := binenc.AppendBool(r.append(make([]byte, 0, 64)), r.setID != 0)
	if r.setID != 0 {
		dst = append(dst, r.git[:]...)
	}
	if dst = binenc.AppendBool(dst, r.placed); r.placed {
		dst = binenc.AppendBytes(append(append(dst, r.group[:]...), r.parent[:]...), r.name)
	}
	for _, id := range r.links {
		dst = append(dst, id[:]...)
	}
	return dst
}

func decodeRow(value []byte) *row {
	in := binenc.NewReader(value)
	r := &row{local: readLocal(in)}
	if in.Bool() {
		in.Fill(r.git[:])
	}
	if r.placed = in.Bool(); r.placed {
		in.Fill(r.group[:])
		in.Fill(r.parent[:])
		r.name = in.String(shard.MaxName)
	}
	for in.Len() >= len(ident.Node{}) {
		r.links = append(r.links, ident.Node(in.Take(len(ident.Node{}))))
	}
	if in.End() != nil {
		return nil
	}
	return r
}

// locals holds the rows. A change goes to the journal with the next checkpoint,
// and to the table when the journal is replaced.
type locals struct {
	table    store.Table
	recent   map[ident.Node][]byte // nil deletes
	unlogged map[ident.Node]struct{}
}

func newLocals(table store.Table) *locals {
	return &locals{table: table, recent: make(map[ident.Node][]byte), unlogged: make(map[ident.Node]struct{})}
}

func (s *locals) get(id ident.Node) (*row, error) {
	value, ok := s.recent[id]
	var err error
	if !ok {
		value, err = s.table.Get(id[:])
	}
	if value == nil {
		return nil, err
	}
	return decodeRow(value), nil
}

func (s *locals) set(id ident.Node, value []byte) { s.recent[id], s.unlogged[id] = value, struct{}{} }

func (s *locals) writeOut() error {
	rows := make([]store.Row, 0, len(s.recent))
	for id, value := range s.recent {
		rows = append(rows, store.Row{Key: id[:], Value: value})
	}
	return s.table.Write(rows...)
}

// saveLocal stores n's rows. A special file is stored whole in each checkpoint.
func (t *Tree) saveLocal(n *node) {
	if n.unpublished {
		return
	}
	r := row{local: n.local, git: n.entry.Git}
	if len(n.links) > 1 {
		if n.local.group == (ident.Node{}) {
			n.local.group = ident.NewNode()
		}
		for _, l := range n.links {
			r.links = append(r.links, l.id)
		}
		t.locals.set(n.local.group, r.encode())
		r = row{local: local{ino: n.local.ino, group: n.local.group, placed: true}}
	} else if n.local.group != (ident.Node{}) {
		t.locals.set(n.local.group, nil)
		n.local.group, r.group = ident.Node{}, ident.Node{}
	}
	for _, l := range n.links {
		if r.placed && l.parent != nil {
			r.parent, r.name = l.parent.links[0].id, l.name
			if !l.parent.local.placed {
				l.parent.local.placed = true
				t.saveLocal(l.parent)
			}
		}
		t.locals.set(l.id, r.encode())
	}
}

// loadLocal returns the local state of the entry e in dir, and all of its names.
func (t *Tree) loadLocal(dir *node, e *shard.Entry) (local, []link, error) {
	links := []link{{parent: dir, name: e.Name, id: e.ID, conflict: e.Conflict}}
	r, err := t.locals.get(e.ID)
	var group ident.Node
	if r != nil && r.group != group {
		group = r.group
		if r, err = t.locals.get(group); r != nil && !slices.Contains(r.links, e.ID) {
			r = nil
		}
	}
	if r == nil {
		return t.plainLocal(e.ID, e.MTime), links, err
	}
	for _, id := range r.links {
		other, found, err := t.findLink(id, e)
		if err != nil {
			return local{}, nil, err
		}
		if found && id != e.ID {
			links = append(links, other)
		}
	}
	l := r.local
	if l.group = group; len(links) == 1 && len(r.links) > 1 {
		l.group, l.ino = ident.Node{}, inoOf(e.ID) // another device changed this link or the others
	}
	if e.Kind != shard.KindDir && r.git != e.Git {
		l.setID = 0
	}
	return l, links, nil
}

// findLink looks where the row of id says, for an entry that is like e and has no node.
func (t *Tree) findLink(id ident.Node, e *shard.Entry) (l link, found bool, err error) {
	dir, name, err := t.findPlace(id, 0)
	if dir == nil || dir.dir.kids[name] != nil || dir.dir.overrides(name) {
		return l, false, err
	}
	other, err := t.local.Lookup(noWait, dir.entry.Listing, name)
	if other == nil {
		return l, false, err
	}
	return link{parent: dir, name: name, id: id, conflict: other.Conflict}, other.ID == id && sameFile(other, e), nil
}

// sameFile reports whether two entries could be names of one node.
func sameFile(a, b *shard.Entry) bool {
	return a.SameData(b) && a.Mode == b.Mode && a.MTime == b.MTime && slices.Equal(a.Xattrs, b.Xattrs)
}

func (t *Tree) findPlace(id ident.Node, depth int) (dir *node, name string, err error) {
	r, err := t.locals.get(id)
	if r == nil || !r.placed || depth > maxDepth {
		return nil, "", err
	}
	if r.parent == t.root.links[0].id {
		return t.root, r.name, nil
	}
	above, dirName, err := t.findPlace(r.parent, depth+1)
	if above == nil {
		return nil, "", err
	}
	// Only a directory is loaded: a file's node would look for its own links.
	if dir = above.dir.kids[dirName]; dir == nil {
		if e, err := t.local.Lookup(noWait, above.entry.Listing, dirName); e == nil || e.Kind != shard.KindDir {
			return nil, "", err
		}
		dir, err = t.child(above, dirName)
	}
	if dir == nil || dir.dir == nil {
		return nil, "", err
	}
	return dir, r.name, nil
}
