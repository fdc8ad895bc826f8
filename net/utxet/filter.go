package utxet

import (
	"github.com/xetfs/xetfs/store/digest"
)

const (
	minFilter    = 64
	filterHashes = 4
)

// NewFilter returns an empty Bloom filter of size bytes, or of the nearest size allowed.
func NewFilter(size uint32) *BloomResponse {
	return &BloomResponse{Hashes: filterHashes, Bits: make([]byte, min(max(size, minFilter), MaxBloom))}
}

// bit returns where the i-th bit of h lies. A chunk's hash is uniform already, so
// its 4-byte words serve as the filter's hash functions.
func (f *BloomResponse) bit(h digest.Hash, i uint32) (index int, mask byte) {
	n := int(be.Uint32(h[4*i:]) % uint32(8*len(f.Bits)))
	return n / 8, 1 << (n % 8)
}

// Add puts h in a filter that NewFilter made.
func (f *BloomResponse) Add(h digest.Hash) {
	for i := range f.Hashes {
		index, mask := f.bit(h, i)
		f.Bits[index] |= mask
	}
}

// Lacks reports whether h is certainly not in the filter. An empty one says nothing.
func (f *BloomResponse) Lacks(h digest.Hash) bool {
	for i := uint32(0); i < min(f.Hashes, digest.Size/4) && len(f.Bits) > 0; i++ {
		if index, mask := f.bit(h, i); f.Bits[index]&mask == 0 {
			return true
		}
	}
	return false
}
