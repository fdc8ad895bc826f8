package members

import (
	"crypto/ed25519"

	"github.com/xetfs/xetfs/store/ident"
)

// Change is a record that gave a setting a value.
type Change struct {
	Record ident.Record
	Value  string
	// Heads are the versions that its signer had accepted, if it named them.
	Heads []ident.Git
	// Void means that its signer turned out to have had no right to make it.
	Void bool
}

// Changes returns every record of a setting, in the log's order.
func (l *Log) Changes(name string) (changes []Change) {
	for _, n := range l.order {
		if n.op == opSetting && n.name == name {
			changes = append(changes, Change{n.id, n.value, n.heads, l.isVoid(n)})
		}
	}
	return changes
}

// SetAt is Set for a setting that takes effect after the versions heads.
func (l *Log) SetAt(key ed25519.PrivateKey, name, value string, heads []ident.Git) (*Log, error) {
	return l.append(key, record{op: opSetting, name: name, value: value, heads: heads})
}

// Follows reports whether the record later was signed in knowledge of earlier.
func (l *Log) Follows(later, earlier ident.Record) bool {
	a, b := l.byID[later], l.byID[earlier]
	return a != nil && b != nil && a.follows(b)
}
