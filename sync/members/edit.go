package members

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/xetfs/xetfs/store/ident"
)

// ErrNotAdmin means that a device tried to change the log without the right.
var ErrNotAdmin = errors.New("only an admin of the folder can do this; xetfs peers lists them")

func newSecret() (s Secret) {
	_, _ = rand.Read(s[:]) // documented never to fail
	return s
}

// Found makes the log of a new folder, whose only member is key's device.
func Found(key ed25519.PrivateKey, name string, traits Traits) (*Log, error) {
	raw := record{op: opFound, device: ident.DeviceOf(key), role: Admin, name: cleanName(name), secret: newSecret(), traits: traits}.sign(key)
	id := sha256.Sum256(raw)
	return Load(ident.Folder(id[:]), [][]byte{raw})
}

func (l *Log) append(key ed25519.PrivateKey, r record) (*Log, error) {
	if l.Member(ident.DeviceOf(key)).Role != Admin {
		return nil, ErrNotAdmin
	}
	r.parents = l.tips
	return l.With(r.sign(key))
}

// Admit returns the log with d, which must not be a member, in it.
func (l *Log) Admit(key ed25519.PrivateKey, d ident.Device, name string, role Role) (*Log, error) {
	if m := l.Member(d); m.Role != None {
		return nil, fmt.Errorf("that device is already the member %s", m.Name)
	}
	return l.append(key, record{op: opAdmit, device: d, name: cleanName(name), role: role})
}

// SetRole returns the log with the member d in another role; None removes it.
// If it can no longer write, heads are the last versions accepted from it.
func (l *Log) SetRole(key ed25519.PrivateKey, d ident.Device, role Role, heads []ident.Git) (*Log, error) {
	if l.Member(d).Role == None {
		return nil, errors.New("that device is not a member; xetfs peers lists them")
	}
	otherAdmin := func(m Member) bool { return m.Role == Admin && m.Device != d }
	if role != Admin && l.Member(ident.DeviceOf(key)).Role == Admin && !slices.ContainsFunc(l.now.members, otherAdmin) {
		return nil, errors.New("that would leave the folder without an admin; make another member an admin first")
	}
	r := record{op: opRole, device: d, role: role}
	if role < Writer {
		r.heads = heads
	}
	if role == None {
		r.secret = newSecret()
	}
	return l.append(key, r)
}

// Alias returns the log with the member d under another name.
func (l *Log) Alias(key ed25519.PrivateKey, d ident.Device, name string) (*Log, error) {
	if name != cleanName(name) {
		return nil, fmt.Errorf("%q cannot be a member's name; %q can", name, cleanName(name))
	}
	if slices.ContainsFunc(l.now.members, func(m Member) bool { return m.Name == name && m.Device != d }) {
		return nil, fmt.Errorf("the name %q is taken; choose another", name)
	}
	return l.append(key, record{op: opAlias, device: d, name: name})
}

// Set returns the log with a setting changed.
func (l *Log) Set(key ed25519.PrivateKey, name, value string) (*Log, error) {
	return l.append(key, record{op: opSetting, name: name, value: value})
}
