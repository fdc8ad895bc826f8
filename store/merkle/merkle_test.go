package merkle

import (
	"testing"

	"github.com/xetfs/xetfs/internal/vectors"
	"github.com/xetfs/xetfs/store/digest"
)

func TestRootsAgreeWithTheVectors(t *testing.T) {
	type result struct{ Root digest.Hash }
	type vector struct {
		Chunks         []vectors.Hex
		Blake3, Sha256 result
	}
	for _, v := range vectors.Cases[vector](t, "merkle") {
		for alg, want := range map[digest.Algorithm]result{digest.BLAKE3: v.Blake3, digest.SHA256: v.Sha256} {
			var leaves []digest.Hash
			for _, c := range v.Chunks {
				leaves = append(leaves, alg.Sum(c))
			}
			if got := Root(alg, leaves); got != want.Root {
				t.Errorf("%v, %d leaves: %v, want %v", alg, len(leaves), got, want.Root)
			}
		}
	}
}

func TestAnOddNodePairsWithItself(t *testing.T) {
	a, b, c := digest.Hash{1}, digest.Hash{2}, digest.Hash{3}
	parent := func(l, r digest.Hash) digest.Hash { return digest.BLAKE3.Sum(append(l[:], r[:]...)) }
	if Root(digest.BLAKE3, []digest.Hash{a, b, c}) != parent(parent(a, b), parent(c, c)) {
		t.Error("wrong root")
	}
}
