package merge

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/xetfs/xetfs/store/shard"
)

// Strategy says what happens when two devices change one file's content at once.
type Strategy string

// The specification's strategies.
const (
	VersionVector Strategy = "version-vector"  // keep both
	LastWriteWins Strategy = "last-write-wins" // keep the one with the later mtime
	Timestamp     Strategy = "timestamp"       // the same, but keep both within a window
	ThreeWay      Strategy = "3-way-merge"     // keep both until Text has joined them
)

// ParseStrategy checks a strategy's name.
func ParseStrategy(name string) (Strategy, error) {
	switch s := Strategy(name); s {
	case VersionVector, LastWriteWins, Timestamp, ThreeWay:
		return s, nil
	}
	return "", fmt.Errorf("unknown conflict strategy %q: use version-vector, last-write-wins, timestamp or 3-way-merge", name)
}

// Policy is a strategy with its setting. The zero value keeps both sides.
type Policy struct {
	Strategy Strategy
	Window   time.Duration // of Timestamp
}

// Later reports whether a, and not b, keeps the name when the two conflict.
func Later(a, b *shard.Entry) bool {
	return cmp.Or(a.MTime.Compare(b.MTime), a.Git.Compare(b.Git), cmp.Compare(a.Writer, b.Writer), bytes.Compare(a.ID[:], b.ID[:])) >= 0
}

// Drops reports whether the loser of a conflict between a and b is left to
// history, and not kept as a conflict copy.
func (p Policy) Drops(a, b *shard.Entry) bool {
	return p.Strategy == LastWriteWins || p.Strategy == Timestamp && Apart(a.MTime, b.MTime, p.Window)
}

// Apart reports whether more than window lies between two times.
func Apart(a, b shard.Time, window time.Duration) bool {
	if a.Compare(b) < 0 {
		a, b = b, a
	}
	seconds := uint64(a.Sec) - uint64(b.Sec)
	return seconds >= math.MaxInt64/uint64(time.Second) ||
		time.Duration(seconds)*time.Second+time.Duration(a.Nsec)-time.Duration(b.Nsec) > window
}
