package gitref

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/ident"
)

// History holds the commits of one folder that this device has seen, accepted or
// not. A commit's parents may arrive after it. It is safe for concurrent use.
type History struct {
	commits store.Table // id: when it arrived, then its bytes
	absent  store.Table // parents that have not arrived
	expired store.Table // commits whose content a cleanup gave up
	edge    store.Table // retained commits with an expired parent
	cache   *otter.Cache[ident.Git, *Commit]
	adding  sync.Mutex
}

// AbsentError means that a commit is not in the History.
type AbsentError struct{ ID ident.Git }

func (e *AbsentError) Error() string {
	return fmt.Sprintf("version %s is not on this device", e.ID.Short())
}

// NewHistory returns the history that is kept in scope.
func NewHistory(scope *store.Scope) *History {
	return &History{
		commits: scope.Table("commits"), absent: scope.Table("absent"),
		expired: scope.Table("expired"), edge: scope.Table("shallow"),
		cache: otter.Must(&otter.Options[ident.Git, *Commit]{MaximumSize: 2048, Executor: func(fn func()) { fn() }}),
	}
}

// Get returns a commit, or an *AbsentError. One that is damaged is absent.
func (h *History) Get(id ident.Git) (*Commit, error) {
	if c, ok := h.cache.GetIfPresent(id); ok {
		return c, nil
	}
	row, err := h.commits.Get(id[:])
	if err != nil {
		return nil, err
	}
	if len(row) > 8 {
		if c, _, err := parseTrusted(row[8:]); err == nil && c.ID == id {
			h.cache.Set(id, c)
			return c, nil
		}
	}
	return nil, &AbsentError{id}
}

// Graph returns Get as a Graph.
func (h *History) Graph() Graph { return h.Get }

// Has reports whether Get would succeed.
func (h *History) Has(id ident.Git) bool {
	_, err := h.Get(id)
	return err == nil
}

// Add stores commits.
func (h *History) Add(commits ...*Commit) error {
	h.adding.Lock()
	defer h.adding.Unlock()
	commits = slices.DeleteFunc(slices.Clone(commits), func(c *Commit) bool { return h.Has(c.ID) })
	now := binary.BigEndian.AppendUint64(nil, uint64(time.Now().UnixNano()))
	var rows, absent, arrived, edge []store.Row
	adding := make(map[ident.Git]bool)
	for _, c := range commits {
		rows, adding[c.ID] = append(rows, store.Row{Key: c.ID[:], Value: slices.Concat(now, c.Raw)}), true
		if row, _ := h.absent.Get(c.ID[:]); row != nil {
			arrived = append(arrived, store.Row{Key: c.ID[:]})
		}
	}
	for _, c := range commits {
		for _, p := range c.Parents {
			if !adding[p] && !h.Has(p) {
				absent = append(absent, store.Row{Key: p[:], Value: []byte{1}})
			}
		}
		if slices.ContainsFunc(c.Parents, h.Expired) {
			edge = append(edge, store.Row{Key: c.ID[:], Value: []byte{1}})
		}
	}
	// In this order, a kill leaves no gap unrecorded.
	if err := h.edge.Write(edge...); err != nil {
		return err
	}
	if err := h.absent.Write(absent...); err != nil {
		return err
	}
	if err := h.commits.Write(rows...); err != nil {
		return err
	}
	return h.absent.Write(arrived...)
}

func keys(t store.Table, prefix []byte, limit int, keep func(ident.Git) bool) (ids []ident.Git, err error) {
	err = t.Scan(prefix, func(rest, _ []byte) error {
		if id := ident.Git(slices.Concat(prefix, rest)); keep == nil || keep(id) {
			ids = append(ids, id)
		}
		if len(ids) == limit {
			return fs.SkipAll
		}
		return nil
	})
	return ids, err
}

// Absent returns some of the parents that have not arrived.
func (h *History) Absent() ([]ident.Git, error) {
	return keys(h.absent, nil, 64, func(id ident.Git) bool { return !h.Has(id) })
}

// Arrived returns when this device first saw a commit, by its own clock.
func (h *History) Arrived(id ident.Git) (time.Time, error) {
	row, err := h.commits.Get(id[:])
	if len(row) < 8 {
		return time.Now(), err
	}
	return time.Unix(0, int64(binary.BigEndian.Uint64(row))), nil
}

// Expired reports whether a cleanup gave up the commit's content. The commit
// itself stays, since ancestry is read from it.
func (h *History) Expired(id ident.Git) bool {
	row, _ := h.expired.Get(id[:])
	return row != nil
}

// Expire marks gone as expired, and records where git's view of history now ends:
// at their children, accepted yet or not.
func (h *History) Expire(gone []ident.Git) error {
	h.adding.Lock()
	defer h.adding.Unlock()
	going := make(map[ident.Git]bool)
	for _, id := range gone {
		going[id] = true
	}
	var edge []ident.Git
	err := h.commits.Scan(nil, func(_, row []byte) error {
		c, _, damage := parseTrusted(row[min(8, len(row)):])
		if damage == nil && !going[c.ID] && slices.ContainsFunc(c.Parents, func(p ident.Git) bool { return going[p] }) {
			edge = append(edge, c.ID)
		}
		return nil
	})
	if err != nil {
		return err
	}
	rows := func(ids []ident.Git) []store.Row {
		rows := make([]store.Row, len(ids))
		for i := range ids {
			rows[i] = store.Row{Key: ids[i][:], Value: []byte{1}}
		}
		return rows
	}
	if err := h.edge.Write(rows(edge)...); err != nil {
		return err
	}
	return h.expired.Write(rows(gone)...)
}

// Edge returns the retained commits that have an expired parent.
func (h *History) Edge() ([]ident.Git, error) {
	return keys(h.edge, nil, -1, func(id ident.Git) bool { return !h.Expired(id) })
}

// Check reads every stored commit afresh, signature included, and returns how
// many there are and which are damaged.
func (h *History) Check() (checked int64, damaged []ident.Git, err error) {
	err = h.commits.Scan(nil, func(key, row []byte) error {
		if c, err := Parse(row[min(8, len(row)):]); err != nil || c.ID != ident.Git(key) {
			damaged = append(damaged, ident.Git(key))
			h.cache.Invalidate(ident.Git(key))
		}
		checked++
		return nil
	})
	return checked, damaged, err
}
