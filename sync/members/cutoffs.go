package members

import "github.com/xetfs/xetfs/store/ident"

// Cutoffs returns the cutoff of every removal and every demotion to reader. A
// commit that the log refuses, though an earlier log accepted it, lies outside one.
func (l *Log) Cutoffs() (cutoffs []Cutoff) {
	for _, n := range l.order {
		if n.op == opRole && len(n.heads) > 0 && !l.isVoid(n) {
			cutoffs = append(cutoffs, n.heads)
		}
	}
	return cutoffs
}

// SignersSince returns who signed the records that l has gained over an earlier log.
func (l *Log) SignersSince(earlier *Log) (signers []ident.Device) {
	for _, n := range l.nodes[len(earlier.nodes):] {
		signers = append(signers, n.signer)
	}
	return signers
}
