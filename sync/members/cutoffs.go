package members

import (
	"slices"

	"github.com/xetfs/xetfs/store/ident"
)

// Cutoffs returns the cutoff of every removal and every demotion to reader. A
// commit that the log refuses, though an earlier log accepted it, lies outside one
// or is Baseless.
func (l *Log) Cutoffs() (cutoffs []Cutoff) {
	for _, n := range l.order {
		if n.op == opRole && len(n.heads) > 0 && !l.isVoid(n) {
			cutoffs = append(cutoffs, n.heads)
		}
	}
	return cutoffs
}

// Baseless reports whether all of d's commits under the record cited are refused,
// as when its admission has become void or has lost to a concurrent one as a reader.
func (l *Log) Baseless(d ident.Device, cited ident.Record) bool {
	cutoffs, err := l.Authority(d, cited)
	return err != nil || slices.ContainsFunc(cutoffs, func(c Cutoff) bool { return len(c) == 0 })
}

// SignersSince returns who signed the records that l has gained over an earlier log.
func (l *Log) SignersSince(earlier *Log) (signers []ident.Device) {
	for _, n := range l.nodes[len(earlier.nodes):] {
		signers = append(signers, n.signer)
	}
	return signers
}
