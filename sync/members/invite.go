package members

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/xetfs/xetfs/internal/binenc"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
)

// Token is the secret part of an invite.
type Token [16]byte

// Invite is what a new device needs to ask an admin's device for admission.
type Invite struct {
	Folder  ident.Folder
	Inviter ident.Device
	Token   Token
	Addrs   []netip.AddrPort
}

// invitePrefix starts every invite. The version follows it.
const invitePrefix = "xetfs"

const inviteSum = 4

var inviteCode = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

func (inv Invite) String() string {
	body := binary.AppendUvarint(slices.Concat(inv.Folder[:], inv.Inviter[:], inv.Token[:]), uint64(len(inv.Addrs)))
	for _, a := range inv.Addrs {
		body = binenc.AppendAddr(body, a)
	}
	sum := sha256.Sum256(body)
	return invitePrefix + "1-" + inviteCode.EncodeToString(append(body, sum[:inviteSum]...))
}

// ParseInvite reads an invite, whatever quotes, spaces, line breaks and letter
// case it picked up on its way.
func ParseInvite(text string) (inv Invite, err error) {
	text = strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.In(r, unicode.Quotation_Mark, unicode.Cf) || strings.ContainsRune("<>`", r) {
			return -1
		}
		return unicode.ToLower(r)
	}, text)
	rest, isInvite := strings.CutPrefix(text, invitePrefix)
	version, code, _ := strings.Cut(rest, "-")
	if !isInvite || code == "" || version == "" || strings.Trim(version, "0123456789") != "" {
		return inv, errors.New("that is not an invite; xetfs invite prints one on a device that has the folder")
	}
	if version != "1" {
		return inv, errors.New("that invite needs a newer xetfs")
	}
	damaged := errors.New("the invite is incomplete or mistyped; copy the whole line again")
	data, err := inviteCode.DecodeString(code)
	if err != nil || len(data) < inviteSum {
		return inv, damaged
	}
	body := data[:len(data)-inviteSum]
	r := binenc.NewReader(body)
	r.Fill(inv.Folder[:])
	r.Fill(inv.Inviter[:])
	r.Fill(inv.Token[:])
	for n := r.Count(1); n > 0 && r.Err() == nil; n-- {
		inv.Addrs = append(inv.Addrs, r.Addr())
	}
	if sum := sha256.Sum256(body); r.End() != nil || !bytes.Equal(sum[:inviteSum], data[len(body):]) {
		return Invite{}, damaged
	}
	return inv, nil
}

// Offer is what the inviting device remembers of an invite.
type Offer struct {
	Hash    digest.Hash `json:"hash"` // SHA-256 of the token
	Role    Role        `json:"role"`
	Expires time.Time   `json:"expires"`
	Uses    int         `json:"uses"` // that are left
}

// NewOffer returns a new token and its offer.
func NewOffer(role Role, expires time.Time, uses int) (t Token, o Offer) {
	_, _ = rand.Read(t[:]) // documented never to fail
	return t, Offer{Hash: sha256.Sum256(t[:]), Role: role, Expires: expires, Uses: uses}
}

// Why an invite is refused.
var (
	errInviteUnknown = errors.New("the inviting device does not know this invite; ask for a new one")
	errInviteUsed    = errors.New("this invite has been used; ask for a new one")
	errInviteExpired = errors.New("this invite has expired; ask for a new one")
)

// Redeem takes one use off the offer for t, and returns its role.
func Redeem(offers []Offer, t Token, now time.Time) (Role, error) {
	hash := digest.Hash(sha256.Sum256(t[:]))
	i := slices.IndexFunc(offers, func(o Offer) bool { return o.Hash == hash })
	switch {
	case i < 0:
		return None, errInviteUnknown
	case offers[i].Uses <= 0:
		return None, errInviteUsed
	case now.After(offers[i].Expires):
		return None, errInviteExpired
	}
	offers[i].Uses--
	return offers[i].Role, nil
}
