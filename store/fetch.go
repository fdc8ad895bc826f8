package store

import (
	"context"
	"errors"

	"github.com/xetfs/xetfs/store/digest"
)

// Kind tells file content from shards, for the statistics. Its values are stored.
type Kind uint8

// The kinds of chunk.
const (
	Content  Kind = 0
	Metadata Kind = 1
)

// Want asks for chunks that a scope lacks.
type Want struct {
	Hashes []digest.Hash
	Kind   Kind
	// Background marks prefetch. It yields to what an application waits for,
	// and fails at once when no peer is connected.
	Background bool
}

// ErrUnavailable means that no reachable device supplied a chunk in time.
var ErrUnavailable = errors.New("no reachable device has this data")

// A Fetcher brings chunks from other devices into one scope.
type Fetcher interface {
	// Fetch returns nil once every wanted chunk is in the scope. It returns
	// ErrUnavailable in bounded time, or ctx's error as soon as ctx ends.
	Fetch(ctx context.Context, want Want) error
}
