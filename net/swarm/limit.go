package swarm

import (
	"context"

	"golang.org/x/time/rate"
)

// limit paces the bytes of all streams in one direction. A nil one is no limit.
type limit struct {
	bucket *rate.Limiter
	// piece is the most that a stream moves at once: little, so that a read does not
	// wait long behind a prefetch.
	piece int
}

func newLimit(bytesPerSecond int64) *limit {
	if bytesPerSecond <= 0 {
		return nil
	}
	piece := int(min(max(bytesPerSecond/32, 256), 128<<10))
	// The burst makes up for sleeps that end late.
	return &limit{rate.NewLimiter(rate.Limit(bytesPerSecond), max(int(bytesPerSecond/16), piece)), piece}
}

// cut returns as much of p as may move at once.
func (l *limit) cut(p []byte) []byte {
	if l == nil {
		return p
	}
	return p[:min(len(p), l.piece)]
}

func (l *limit) wait(ctx context.Context, n int) error {
	if l == nil {
		return nil
	}
	return l.bucket.WaitN(ctx, n)
}
