package daemon

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"reflect"
	"slices"
	"sync"

	"github.com/xetfs/xetfs/internal/durable"
	"github.com/xetfs/xetfs/internal/jsonfile"
	"github.com/xetfs/xetfs/store/ident"
)

const registryVersion = 1

// records is what the daemon remembers between runs.
type records struct {
	Version  int      `json:"version"`
	Port     uint16   `json:"port,omitempty"`
	Disabled bool     `json:"disabled,omitempty"`
	Folders  []record `json:"folders"`
	// Mirrors are the published folders and torrents that this device has joined.
	Mirrors []record `json:"mirrors,omitempty"`
}

type record struct {
	ID   ident.Folder `json:"id"`
	Path []byte       `json:"path"` // where it was last mounted; not always UTF-8
}

func (r records) find(match func(record) bool) (record, bool) {
	if i := slices.IndexFunc(r.Folders, match); i >= 0 {
		return r.Folders[i], true
	}
	return record{}, false
}

// at returns the folder or mirror whose place is point.
func (r records) at(point string) (record, bool) {
	return records{Folders: slices.Concat(r.Folders, r.Mirrors)}.find(func(o record) bool { return string(o.Path) == point })
}

func (r records) isMirror(id ident.Folder) bool {
	return slices.ContainsFunc(r.Mirrors, func(o record) bool { return o.ID == id })
}

// placed returns list with id at point.
func placed(list []record, id ident.Folder, point string) []record {
	if i := slices.IndexFunc(list, func(r record) bool { return r.ID == id }); i >= 0 {
		list[i].Path = []byte(point)
		return list
	}
	return append(list, record{id, []byte(point)})
}

type registry struct {
	path string
	mu   sync.Mutex
	now  records
}

func openRegistry(path string) (*registry, error) {
	r := &registry{path: path, now: records{Version: registryVersion}}
	return r, jsonfile.Read(path, registryVersion, &r.now)
}

func (r *registry) get() records {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.now
}

func (r *registry) edit(fn func(*records)) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	next := r.now
	next.Folders, next.Mirrors = slices.Clone(next.Folders), slices.Clone(next.Mirrors)
	if fn(&next); reflect.DeepEqual(next, r.now) {
		return nil
	}
	data, err := json.MarshalIndent(next, "", "  ")
	if err == nil {
		err = durable.WriteFile(r.path, data)
	}
	if err == nil {
		r.now = next
	}
	return err
}

// loadKey reads the device's key, or makes one unless folders depend on the old.
func loadKey(path string, needed bool) (ed25519.PrivateKey, error) {
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) && !needed {
		_, key, _ := ed25519.GenerateKey(nil) // its randomness never fails
		der, err := x509.MarshalPKCS8PrivateKey(key)
		if err != nil {
			return nil, err
		}
		return key, durable.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
	}
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return key, nil
		}
	}
	return nil, errors.Join(fmt.Errorf("this device's key, %s, is missing or damaged; restore it from a backup", path), err)
}
