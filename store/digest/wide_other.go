//go:build !amd64 || purego

package digest

import "github.com/zeebo/blake3"

func sumBLAKE3(data []byte) Hash { return blake3.Sum256(data) }
