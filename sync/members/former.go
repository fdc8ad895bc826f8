package members

import (
	"crypto/sha256"
	"slices"
)

// FormerSecrets returns the discovery keys that removals have replaced, the latest first.
func (l *Log) FormerSecrets() (former []Secret) {
	var secret Secret
	for _, n := range l.order {
		if n.secret != (Secret{}) && !l.isVoid(n) {
			secret = sha256.Sum256(slices.Concat(secret[:], n.secret[:]))
			former = append(former, secret)
		}
	}
	slices.Reverse(former)
	return former[min(len(former), 1):]
}
