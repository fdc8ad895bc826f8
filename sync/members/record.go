package members

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/xetfs/xetfs/internal/binenc"
	"github.com/xetfs/xetfs/store/cdc"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
)

// Role is what a member may do. Its values are stored.
type Role uint8

// The roles, each with the rights of the one before.
const (
	None Role = iota
	Reader
	Writer
	Admin
)

var roleNames = []string{"none", "reader", "writer", "admin"}

func (r Role) String() string { return roleNames[r] }

// ParseRole reads "admin", "writer" or "reader".
func ParseRole(name string) (Role, error) {
	if i := slices.Index(roleNames, name); i > 0 {
		return Role(i), nil
	}
	return None, fmt.Errorf("unknown role %q: use admin, writer or reader", name)
}

// maxName is the greatest length of a member's name in bytes.
const maxName = 48

// cleanName returns name as a member can bear it: safe in a terminal and as a
// git author.
func cleanName(name string) string {
	name = strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) || r == utf8.RuneError || strings.ContainsRune(`<>,/\"`, r) {
			return '-'
		}
		return r
	}, name)
	name = strings.Trim(strings.ToValidUTF8(name[:min(len(name), maxName)], ""), " .:;'")
	if name == "" {
		return "device"
	}
	return name
}

// Traits are fixed when a folder is made.
type Traits struct {
	Hash     digest.Algorithm
	Chunking cdc.Params
	// OwnGit means that the folder's top .git is ordinary content.
	OwnGit bool
}

// Secret is a key that only members know, for finding each other.
type Secret [32]byte

// op is what a record does. Its values are stored.
type op uint8

const (
	opFound   op = 1 // makes the folder, with its signer as admin
	opAdmit   op = 2
	opRole    op = 3 // None removes
	opAlias   op = 4
	opSetting op = 5
)

const (
	recordMagic   = "XLOG"
	recordVersion = 1
	// maxRecordSize bounds a record's bytes.
	maxRecordSize = 32 << 10
	maxSetting    = 4 << 10
)

// record is one entry of the log. Every record has every field; those that its
// op does not use are zero.
type record struct {
	id      ident.Record
	raw     []byte
	parents []ident.Record
	signer  ident.Device
	op      op

	device ident.Device
	role   Role
	name   string // of the device or the setting
	value  string
	heads  []ident.Git // the last versions accepted from a device that may no longer write
	secret Secret
	traits Traits
}

func (r *record) body() []byte {
	dst := binary.AppendUvarint(append([]byte(recordMagic), recordVersion), uint64(len(r.parents)))
	for _, p := range r.parents {
		dst = append(dst, p[:]...)
	}
	dst = append(append(dst, r.signer[:]...), byte(r.op))
	dst = append(append(dst, r.device[:]...), byte(r.role))
	dst = binenc.AppendBytes(binenc.AppendBytes(dst, r.name), r.value)
	dst = binary.AppendUvarint(dst, uint64(len(r.heads)))
	for _, h := range r.heads {
		dst = append(dst, h[:]...)
	}
	dst = append(dst, r.secret[:]...)
	if r.op == opFound {
		dst = binenc.AppendBool(append(dst, byte(r.traits.Hash)), r.traits.OwnGit)
		for _, n := range [...]int{r.traits.Chunking.Min, r.traits.Chunking.Target, r.traits.Chunking.Max} {
			dst = binary.AppendUvarint(dst, uint64(n))
		}
	}
	return dst
}

func (r record) sign(key ed25519.PrivateKey) []byte {
	r.signer = ident.DeviceOf(key)
	body := r.body()
	return append(body, ed25519.Sign(key, body)...)
}

// ErrInvalid is wrapped by every error about a record.
var ErrInvalid = errors.New("invalid record of the folder's log")

func parseRecord(raw []byte) (*record, error) {
	r := &record{id: sha256.Sum256(raw), raw: raw}
	in := binenc.NewReader(raw)
	if len(raw) > maxRecordSize || string(in.Take(len(recordMagic))) != recordMagic {
		in.Fail(errors.New("it is too long or not a record"))
	}
	if v := in.Byte(); v != recordVersion {
		in.Fail(fmt.Errorf("its version, %d, needs a newer xetfs", v))
	}
	r.parents = make([]ident.Record, in.Count(len(r.id)))
	for i := range r.parents {
		in.Fill(r.parents[i][:])
	}
	in.Fill(r.signer[:])
	r.op = op(in.Byte())
	in.Fill(r.device[:])
	r.role, r.name, r.value = Role(in.Uvarint(uint64(Admin))), in.String(maxName), in.String(maxSetting)
	r.heads = make([]ident.Git, in.Count(len(ident.Git{})))
	for i := range r.heads {
		in.Fill(r.heads[i][:])
	}
	in.Fill(r.secret[:])
	if r.op == opFound {
		r.traits.Hash, r.traits.OwnGit = digest.Algorithm(in.Byte()), in.Bool()
		r.traits.Chunking = cdc.Params{Min: int(in.Uvarint(cdc.MaxSize)), Target: int(in.Uvarint(cdc.MaxSize)), Max: int(in.Uvarint(cdc.MaxSize))}
	}
	signature := in.Take(ed25519.SignatureSize)
	err := in.End()
	if err == nil {
		err = r.check(signature)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return r, nil
}

func (r *record) check(signature []byte) error {
	switch {
	case !ed25519.Verify(r.signer[:], r.raw[:len(r.raw)-len(signature)], signature):
		return errors.New("its signature is wrong")
	case r.op < opFound || r.op > opSetting:
		return errors.New("it needs a newer xetfs")
	case (r.op == opFound) != (len(r.parents) == 0):
		return errors.New("only the first record has no parent")
	case r.op != opRole && r.name != cleanName(r.name):
		return errors.New("it gives an illegal name")
	case r.op == opAdmit && r.role == None:
		return errors.New("it admits a device in no role")
	case r.op == opFound && (r.device != r.signer || r.role != Admin || !r.traits.Hash.Valid()):
		return errors.New("it does not describe a folder")
	case r.op == opFound:
		return r.traits.Chunking.Validate()
	}
	return nil
}

// setsRole reports whether r decides the role of d.
func (r *record) setsRole(d ident.Device) bool { return r.device == d && r.op <= opRole }
