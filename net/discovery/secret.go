package discovery

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/subtle"
	"encoding/hex"
	"slices"

	"github.com/zeebo/blake3"

	"github.com/xetfs/xetfs/store/digest"
)

// Secret is what a private folder's members alone know.
type Secret [32]byte

// Key names something in the Kademlia CAS.
type Key [32]byte

func (s Secret) derive(purpose string, input []byte) (out [32]byte) {
	blake3.DeriveKey("xetfs "+purpose+" 1", slices.Concat(s[:], input), out[:])
	return out
}

// FolderKey returns the key that the folder's members provide.
func (s Secret) FolderKey() Key { return s.derive("folder key", nil) }

// ContentKey returns the key that holders of a file provide. The hash is that of its file shard.
func (s Secret) ContentKey(file digest.Hash) Key { return s.derive("content key", file[:]) }

// Topic returns the name of the folder's gossip.
func (s Secret) Topic() string {
	topic := s.derive("gossip topic", nil)
	return hex.EncodeToString(topic[:])
}

// Purpose keeps sealed messages of one kind from being read as another.
type Purpose string

// The purposes.
const (
	Gossip  Purpose = "gossip"
	notices Purpose = "chunk notice"
)

func (s Secret) cipher(p Purpose) cipher.AEAD {
	key := s.derive(string(p), nil)
	block, _ := aes.NewCipher(key[:]) // the key has the right length
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return aead
}

// Seal encrypts a message for the members.
func (s Secret) Seal(p Purpose, plain []byte) []byte { return s.cipher(p).Seal(nil, nil, plain, nil) }

// Open is the inverse of Seal. It fails for what another Secret sealed.
func (s Secret) Open(p Purpose, sealed []byte) ([]byte, error) {
	return s.cipher(p).Open(nil, nil, sealed, nil)
}

// Initials are the first bytes of a device's key.
type Initials [4]byte

const nonceSize = 8

// Tag returns an InfoHash from which members read a device's initials. No two are
// alike, so that others cannot follow a folder or a device by them.
func (s Secret) Tag(device Initials) (tag InfoHash) {
	_, _ = rand.Read(tag[:nonceSize]) // documented never to fail
	pad := s.derive("lan tag", tag[:nonceSize])
	copy(tag[nonceSize:], pad[:])
	subtle.XORBytes(tag[nonceSize:], pad[:], device[:])
	return tag
}

// ReadTag is the inverse of Tag.
func (s Secret) ReadTag(tag InfoHash) (device Initials, ok bool) {
	pad, rest := s.derive("lan tag", tag[:nonceSize]), tag[nonceSize:]
	subtle.XORBytes(device[:], pad[:], rest[:len(device)])
	return device, subtle.ConstantTimeCompare(pad[len(device):len(rest)], rest[len(device):]) == 1
}
