package members

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/xetfs/xetfs/internal/binenc"
	"github.com/xetfs/xetfs/store/ident"
)

const (
	sealMagic   = "XALW"
	sealVersion = 1
)

func sealer(key ed25519.PrivateKey, folder ident.Folder) (cipher.AEAD, error) {
	secret, err := hkdf.Key(sha256.New, key.Seed(), folder[:], "xetfs allowlist", 32)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(secret)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// Seal returns the log as it is stored: under AES-256-GCM, with a key that is
// derived from the device's.
func (l *Log) Seal(key ed25519.PrivateKey) ([]byte, error) {
	aead, err := sealer(key, l.folder)
	if err != nil {
		return nil, err
	}
	var plain []byte
	for _, n := range l.order {
		plain = binenc.AppendBytes(plain, n.raw)
	}
	header := append([]byte(sealMagic), sealVersion)
	return aead.Seal(slices.Clone(header), nil, plain, header), nil
}

// Unseal is the inverse of Seal.
func Unseal(key ed25519.PrivateKey, folder ident.Folder, sealed []byte) (*Log, error) {
	const headerSize = len(sealMagic) + 1
	damaged := errors.New("the member list is damaged or belongs to another device")
	if len(sealed) < headerSize || string(sealed[:len(sealMagic)]) != sealMagic {
		return nil, damaged
	}
	if v := sealed[len(sealMagic)]; v != sealVersion {
		return nil, fmt.Errorf("the member list has format %d, which needs a newer xetfs", v)
	}
	aead, err := sealer(key, folder)
	if err != nil {
		return nil, err
	}
	plain, err := aead.Open(nil, nil, sealed[headerSize:], sealed[:headerSize])
	if err != nil {
		return nil, damaged
	}
	var records [][]byte
	for r := binenc.NewReader(plain); r.Len() > 0; {
		records = append(records, r.Bytes(maxRecordSize))
	}
	return Load(folder, records)
}
