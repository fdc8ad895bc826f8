// Package pulse wakes, pauses and switches long-running loops. Any layer may import it.
package pulse

import (
	"context"
	"time"
)

// Signal wakes the receiver of c, which has room for one, and never blocks.
func Signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Sleep waits for d, and reports whether ctx goes on.
func Sleep(ctx context.Context, d time.Duration) bool { return Rest(ctx, d, nil) }

// Rest is a Sleep that ends early when there is something to receive from wake.
func Rest(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	select {
	case <-ctx.Done():
	case <-wake:
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
