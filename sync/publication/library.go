package publication

import (
	"context"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/xetfs/xetfs/internal/durable"
	"github.com/xetfs/xetfs/internal/jsonfile"
	"github.com/xetfs/xetfs/net/bittorrent"
	"github.com/xetfs/xetfs/net/chadow"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/sync/folder"
)

const (
	stateVersion = 1
	stateFile    = "state.json"
)

// Library is all that a device publishes and mirrors. It is safe for concurrent use.
type Library struct {
	device *folder.Device
	node   *bittorrent.Node
	chadow *chadow.Node
	dir    string

	// changing is held while an Outlet is made or ended, and exporting during the
	// export of a folder that has none.
	changing, exporting sync.Mutex

	mu       sync.Mutex
	outlets  map[ident.Folder]*Outlet // by the private folder
	public   map[ident.Folder]*store.Scope
	torrents map[ident.Folder]*store.Scope
}

// Open returns the Library whose state is in dir.
func Open(d *folder.Device, node *bittorrent.Node, sharer *chadow.Node, dir string) *Library {
	l := &Library{
		device: d, node: node, chadow: sharer, dir: dir, outlets: make(map[ident.Folder]*Outlet),
		public: make(map[ident.Folder]*store.Scope), torrents: make(map[ident.Folder]*store.Scope),
	}
	// What is not mounted still lends its chunks. What cannot be read says so when it is opened.
	for _, id := range idsIn(filepath.Join(dir, "outlets")) {
		if state, err := l.readOutlet(id); err == nil && state != nil {
			_, _ = l.scope(state.id().Folder(), state.Hash, false)
		}
	}
	for _, id := range idsIn(filepath.Join(dir, "mirrors")) {
		if state, err := l.readMirror(id); err == nil && state != nil {
			_, _ = l.scope(id, state.Hash, state.foreign())
		}
	}
	return l
}

func idsIn(dir string) (ids []ident.Folder) {
	items, _ := os.ReadDir(dir) // it is made when it is first needed
	for _, item := range items {
		var id ident.Folder
		if id.UnmarshalText([]byte(item.Name())) == nil {
			ids = append(ids, id)
		}
	}
	return ids
}

func (l *Library) outletDir(private ident.Folder) string {
	return filepath.Join(l.dir, "outlets", private.String())
}

func (l *Library) mirrorDir(id ident.Folder) string {
	return filepath.Join(l.dir, "mirrors", id.String())
}

// scope returns the scope of a publication or a torrent, and notes it as one.
func (l *Library) scope(id ident.Folder, alg digest.Algorithm, ofTorrent bool) (*store.Scope, error) {
	scope, err := l.device.Store.Scope(id, alg)
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if ofTorrent {
		l.torrents[id] = scope
	} else {
		l.public[id] = scope
	}
	return scope, nil
}

// others returns the scopes of a group but for one.
func (l *Library) others(group map[ident.Folder]*store.Scope, but *store.Scope) []*store.Scope {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Collect(maps.Values(group)), func(s *store.Scope) bool { return s == but })
}

// erase drops a scope's chunks, and then the directory that names it, if any.
func (l *Library) erase(ctx context.Context, id ident.Folder, dir string) error {
	l.mu.Lock()
	delete(l.public, id)
	delete(l.torrents, id)
	l.mu.Unlock()
	if err := l.device.Store.Erase(ctx, id); err != nil {
		return err
	}
	return os.RemoveAll(dir)
}

func saveState[T outletState | mirrorState](dir string, state T) error {
	if err := durable.MkdirAll(dir); err != nil {
		return err
	}
	return jsonfile.Write(filepath.Join(dir, stateFile), state)
}

// fetchFunc is a store.Fetcher.
type fetchFunc func(context.Context, store.Want) error

func (f fetchFunc) Fetch(ctx context.Context, w store.Want) error { return f(ctx, w) }

// borrowing returns those of hashes that scope still lacks after taking what lenders have.
func borrowing(scope *store.Scope, hashes []digest.Hash, lenders ...*store.Scope) (lacking []digest.Hash, err error) {
	for _, h := range hashes {
		if here, err := scope.Borrow(h, lenders...); err != nil {
			return nil, err
		} else if !here {
			lacking = append(lacking, h)
		}
	}
	return lacking, nil
}
