package folder

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/xetfs/xetfs/net/swarm"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
	"github.com/xetfs/xetfs/sync/members"
	"github.com/xetfs/xetfs/sync/merge"
)

// Status describes a folder on this device.
type Status struct {
	ID ident.Folder `json:"id"`
	ModeStatus
	Strategy merge.Strategy `json:"conflict_strategy"`
	Name     string         `json:"name"` // of this device
	Device   ident.Device   `json:"device"`
	Role     string         `json:"role"`
	Head     ident.Git      `json:"head"`
	Files    int64          `json:"files"`
	Size     int64          `json:"size"`
	// LocalBytes of Size can be read without a peer. OnlyHereBytes of those are
	// not known to be on any other member's device.
	LocalBytes    int64       `json:"local_bytes"`
	OnlyHereBytes int64       `json:"only_here_bytes"`
	FetchedBytes  int64       `json:"fetched_bytes"`
	Pending       bool        `json:"pending"`
	Conflicts     []string    `json:"conflicts"`
	Pins          []string    `json:"pins"`
	Peers         []Peer      `json:"peers"`
	SetAside      []ident.Git `json:"set_aside"`
	Warnings      []string    `json:"warnings"`
}

// Peer describes a member.
type Peer struct {
	Name      string       `json:"name"`
	ID        ident.Device `json:"id"`
	Role      string       `json:"role"`
	Connected bool         `json:"connected"`
	InSync    bool         `json:"in_sync"`
	Self      bool         `json:"self,omitempty"`
	Address   string       `json:"address,omitempty"`
	Problem   string       `json:"problem,omitempty"`
}

// Members describes the members, this device included.
func (f *Folder) Members() []Peer {
	connected, shown := f.net.Peers(), f.position().shown
	list := []Peer{}
	for _, m := range f.log.Load().Members() {
		self := m.Device == f.me
		peer := Peer{Name: m.Name, ID: m.Device, Role: m.Role.String(), Self: self, Connected: self, InSync: self}
		if i := slices.IndexFunc(connected, func(p *swarm.Peer) bool { return p.Device == m.Device }); i >= 0 {
			state := connected[i].State()
			peer.Connected, peer.Address, peer.InSync = true, connected[i].Addr().String(), state != nil && state.Shown == shown
		} else if err := f.net.Problem(m.Device); err != nil && !self {
			peer.Problem = err.Error()
		}
		list = append(list, peer)
	}
	return list
}

// Head returns the version shown.
func (f *Folder) Head() ident.Git { return f.position().base.ID }

// Size returns the number and the bytes of the folder's files.
func (f *Folder) Size(ctx context.Context) (files, bytes int64, err error) {
	top, err := f.tree.Fold(ctx)
	return top.Totals.Files, top.Totals.Bytes, err
}

// Status reads local data only.
func (f *Folder) Status(ctx context.Context) (Status, error) {
	drafting := len(f.tree.Drafts()) > 0
	f.step.Lock()
	now := f.position()
	working, err := f.tree.Fold(ctx)
	f.step.Unlock()
	if err != nil {
		working, drafting = now.top, true
	}
	n := f.notes.get()
	s := Status{
		ID: f.id, ModeStatus: f.Mode(), Strategy: f.Policy().Strategy, Name: f.name(), Device: f.me, Role: f.Role().String(),
		Head: now.base.ID, Files: working.Totals.Files, Size: working.Totals.Bytes, FetchedBytes: f.net.FetchedBytes(),
		Pending: drafting || now.unsent || len(f.held(now)) > 0 || !working.Equal(&now.top), Conflicts: []string{}, Pins: []string{},
		Peers: slices.DeleteFunc(f.Members(), func(p Peer) bool { return p.Self }), SetAside: append([]ident.Git{}, n.Aside...), Warnings: append(f.warnings(), f.tree.Warnings()...),
	}
	for _, p := range n.Pins {
		s.Pins = append(s.Pins, string(p.Path))
	}
	copies, err := findCopies(ctx, f.src.Local(), &working)
	for _, c := range copies {
		s.Conflicts = append(s.Conflicts, c.path())
	}
	if err != nil && !errors.Is(err, store.ErrMissing) {
		return s, err
	}
	held, err := f.survey(ctx, working.Listing)
	s.LocalBytes, s.OnlyHereBytes = held.local, held.onlyHere
	return s, err
}

func (f *Folder) troubles() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	list := []string{}
	for _, name := range slices.Sorted(maps.Keys(f.trouble)) {
		list = append(list, fmt.Sprintf("%s: %s", name, strings.ReplaceAll(f.trouble[name].Error(), "\n", ": ")))
	}
	return list
}

func (f *Folder) warnings() []string {
	list, log := append(f.troubles(), f.modeWarnings()...), f.log.Load()
	if err := f.net.Problem(f.me); err != nil {
		list = append(list, err.Error())
	}
	twins := f.net.Twins()
	for _, p := range f.net.Peers() {
		if state := p.State(); state != nil {
			twins = append(twins, state.Twins...)
		}
	}
	for _, m := range log.Members() {
		if slices.Contains(twins, m.Device) {
			list = append(list, fmt.Sprintf("identity clash: %s is running in two places, one a copy of the other's state; join from one of them afresh with a new XETFS_HOME", m.Name))
		}
	}
	if space, err := f.scope.Space(); err == nil && space.Room == 0 {
		list = append(list, "the disk that holds the store is full; free some space or run xetfs cleanup")
	}
	return list
}

// holding is how many bytes of some content are here, and only here.
type holding struct{ local, onlyHere int64 }

func (h *holding) add(o holding) { h.local, h.onlyHere = h.local+o.local, h.onlyHere+o.onlyHere }

// surveys remembers the last survey, which costs a lookup for every chunk.
type surveys struct {
	mu     sync.Mutex
	key    surveyKey
	result holding
}

type surveyKey struct {
	listing digest.Hash
	changes uint64
	log     *members.Log
}

func (f *Folder) survey(ctx context.Context, listing digest.Hash) (holding, error) {
	f.surveys.mu.Lock()
	defer f.surveys.mu.Unlock()
	key := surveyKey{listing, f.scope.Changes(), f.log.Load()}
	if key == f.surveys.key {
		return f.surveys.result, nil
	}
	s := surveyor{scope: f.scope, src: f.src.Local(), others: make(map[store.Witness]bool), seen: make(map[digest.Hash]holding)}
	for _, m := range key.log.Members() {
		s.others[store.WitnessOf(m.Device)] = m.Device != f.me
	}
	result := s.dir(ctx, listing, 0)
	if ctx.Err() == nil {
		f.surveys.key, f.surveys.result = key, result
	}
	return result, ctx.Err()
}

// surveyor counts what is here. What lies under a shard that is not counts as absent.
type surveyor struct {
	scope  *store.Scope
	src    *shardtree.Source
	others map[store.Witness]bool
	seen   map[digest.Hash]holding // shards, so that one listed many times is read once
}

func (s *surveyor) dir(ctx context.Context, h digest.Hash, depth int) holding {
	total, seen := s.seen[h]
	if seen || h.IsZero() || depth > shardtree.MaxDepth || ctx.Err() != nil {
		return total
	}
	if d, err := s.src.Dir(ctx, h); err == nil {
		for _, b := range d.Branches {
			total.add(s.dir(ctx, b.Hash, depth+1))
		}
		for i := range d.Entries {
			total.add(s.dir(ctx, d.Entries[i].Listing, depth+1))
			total.add(s.content(ctx, d.Entries[i].Content, depth))
		}
	}
	s.seen[h] = total
	return total
}

func (s *surveyor) content(ctx context.Context, c shard.Content, depth int) (total holding) {
	switch c.Form {
	case shard.FormHole:
		total.local = c.Size
	case shard.FormChunk:
		if info, _ := s.scope.Stat(c.Hash); info.Here && s.others[info.Witness] {
			total.local = c.Size
		} else if info.Here {
			total = holding{c.Size, c.Size}
		}
	case shard.FormShard:
		total, seen := s.seen[c.Hash]
		if seen || depth > 2*shardtree.MaxDepth || ctx.Err() != nil {
			return total
		}
		if file, err := s.src.File(ctx, c); err == nil {
			for _, part := range file.Parts {
				total.add(s.content(ctx, part, depth+1))
			}
		}
		s.seen[c.Hash] = total
		return total
	}
	return total
}
