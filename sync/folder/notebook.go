package folder

import (
	"encoding/json"
	"maps"
	"slices"
	"sync"

	"github.com/xetfs/xetfs/internal/durable"
	"github.com/xetfs/xetfs/internal/jsonfile"
	"github.com/xetfs/xetfs/net/swarm"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/sync/members"
)

const notesVersion = 1

// notes is what this device alone records of a folder, besides its tree.
type notes struct {
	Version int               `json:"version"`
	Addrs   swarm.AddressBook `json:"addresses,omitempty"`
	Offers  []members.Offer   `json:"invites,omitempty"`
	Pins    []pin             `json:"pins,omitempty"`
	// Settled is the oldest version that each member may be editing on top of.
	Settled map[ident.Device]ident.Git `json:"settled,omitempty"`
	// Aside holds versions that were shown here before a removal made them unacceptable.
	Aside []ident.Git `json:"aside,omitempty"`
	// Vetted is the hash of the last log that the heads were checked against.
	Vetted digest.Hash `json:"vetted"`
}

// notebook keeps notes in a file.
type notebook struct {
	path  string
	mu    sync.Mutex
	now   notes // replaced, never written through
	saved []byte
}

func openNotebook(path string) (*notebook, error) {
	b := &notebook{path: path, now: notes{Version: notesVersion}}
	return b, jsonfile.Read(path, notesVersion, &b.now)
}

func (b *notebook) get() notes {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.now
}

func (n notes) clone() notes {
	n.Offers, n.Pins, n.Aside = slices.Clone(n.Offers), slices.Clone(n.Pins), slices.Clone(n.Aside)
	settled := make(map[ident.Device]ident.Git)
	maps.Copy(settled, n.Settled)
	n.Settled = settled
	return n
}

// jot changes the notes in memory. The next edit saves that too.
func (b *notebook) jot(fn func(*notes)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.now = b.now.clone()
	fn(&b.now)
}

// edit changes the notes durably, unless fn fails.
func (b *notebook) edit(fn func(*notes) error) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	next := b.now.clone()
	if err := fn(&next); err != nil {
		return err
	}
	data, err := json.MarshalIndent(next, "", "  ")
	if err == nil && !slices.Equal(data, b.saved) {
		err = durable.WriteFile(b.path, data)
	}
	if err == nil {
		b.now, b.saved = next, data
	}
	return err
}

func (f *Folder) saveNotes() error {
	book := f.net.Book()
	return f.notes.edit(func(n *notes) error { n.Addrs = book; return nil })
}
