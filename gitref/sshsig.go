package gitref

import (
	"crypto/ed25519"
	"crypto/sha512"
	"encoding/base64"
	"encoding/binary"
	"encoding/pem"
	"errors"
	"slices"

	"github.com/xetfs/xetfs/store/ident"
)

// OpenSSH's signature format, for the one case that commits use: Ed25519, the
// namespace "git" and SHA-512. All but the key and the signature is then constant.
const (
	sshMagic   = "SSHSIG"
	sshKeyType = "ssh-ed25519"
	sshArmour  = "SSH SIGNATURE"
)

func sshStrings(fields ...string) (dst []byte) {
	for _, f := range fields {
		dst = append(binary.BigEndian.AppendUint32(dst, uint32(len(f))), f...)
	}
	return dst
}

func sshKey(d ident.Device) []byte { return sshStrings(sshKeyType, string(d[:])) }

// signedData returns what is signed for a commit with these unsigned bytes.
func signedData(payload []byte) []byte {
	sum := sha512.Sum512(payload)
	return append([]byte(sshMagic), sshStrings("git", "", "sha512", string(sum[:]))...)
}

func signatureBlob(d ident.Device, signature []byte) []byte {
	return slices.Concat([]byte(sshMagic+"\x00\x00\x00\x01"),
		sshStrings(string(sshKey(d)), "git", "", "sha512", string(sshStrings(sshKeyType, string(signature)))))
}

func armour(d ident.Device, signature []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: sshArmour, Bytes: signatureBlob(d, signature)}))
}

// unarmour picks out the key and the signature. The caller checks the rest by
// writing it again.
func unarmour(text string) (d ident.Device, signature []byte, err error) {
	const keyAt = len(sshMagic) + 4 + 4 + 4 + len(sshKeyType) + 4
	block, _ := pem.Decode([]byte(text))
	if block == nil || len(block.Bytes) < keyAt+len(d)+ed25519.SignatureSize {
		return d, nil, errors.New("its signature is not in git's SSH format")
	}
	return ident.Device(block.Bytes[keyAt:]), block.Bytes[len(block.Bytes)-ed25519.SignatureSize:], nil
}

// allowedSigner returns the line of git's allowed_signers file for d.
func allowedSigner(d ident.Device) string {
	return email(d) + ` namespaces="git" ` + sshKeyType + " " + base64.StdEncoding.EncodeToString(sshKey(d)) + "\n"
}
