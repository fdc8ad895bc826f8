//go:build !purego

package digest

import (
	"encoding/binary"

	"github.com/zeebo/blake3"
	"golang.org/x/sys/cpu"
)

// BLAKE3 hashes leaves of 1 KiB independently, and then pairs of results up to a
// root. AVX-512 does sixteen of either at once, so most chunks take one pass over
// their leaves. The library stops at AVX2, and serves every other case.
const (
	lanes     = 16
	leafBytes = 1 << 10
	maxLeaves = 128

	flagParent = 4
	flagRoot   = 8
)

// level holds the results of one level of the tree: a row for each word and a
// column for each node. The assembly relies on the length of a row.
type level [8][maxLeaves]uint32

// leafGroup is the input of hashLeaves, which relies on its layout.
type leafGroup struct {
	data   [lanes]*[leafBytes]byte // padded with zeros
	length [lanes]uint32           // zero in a lane that is not used
}

// hashLeaves hashes the leaves from number first into their columns of out. The
// first leaf of group is its longest.
//
//go:noescape
func hashLeaves(out *level, group *leafGroup, first int)

// hashParents hashes the sixteen pairs of columns from 2*first into those from first.
//
//go:noescape
func hashParents(nodes *level, first int, flags uint32)

func sumBLAKE3(data []byte) Hash {
	if !cpu.X86.HasAVX512F || len(data) <= leafBytes || len(data) > maxLeaves*leafBytes {
		return blake3.Sum256(data)
	}
	var nodes level
	for n := nodes.fill(data); n > 2; n = (n + 1) / 2 {
		// An odd node moves up as it is.
		var odd [len(nodes)]uint32
		for word := range nodes {
			odd[word] = nodes[word][n-1]
		}
		for first := 0; first < n/2; first += lanes {
			hashParents(&nodes, first, flagParent)
		}
		for word := range nodes {
			nodes[word][n/2] = odd[word]
		}
	}
	hashParents(&nodes, 0, flagParent|flagRoot)
	var h Hash
	for word := range nodes {
		binary.LittleEndian.PutUint32(h[4*word:], nodes[word][0])
	}
	return h
}

// fill hashes the leaves of data, and returns their number.
func (l *level) fill(data []byte) (leaves int) {
	var g leafGroup
	var last [leafBytes]byte
	for first := 0; len(data) > 0; first += lanes {
		for i := range lanes {
			n := min(len(data), leafBytes)
			if n == leafBytes {
				g.data[i] = (*[leafBytes]byte)(data)
			} else {
				g.data[i] = &last
				copy(last[:], data)
			}
			g.length[i], data, leaves = uint32(n), data[n:], leaves+min(n, 1)
		}
		hashLeaves(l, &g, first)
	}
	return leaves
}
