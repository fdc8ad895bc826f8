package daemon

import (
	"context"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// returnMemory gives freed memory back to the system when a burst of work has
// ended. An idle program never collects, so Go would keep it for minutes.
func returnMemory(ctx context.Context) {
	const burst, quiet = 32 << 20, 1 << 20
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	tick := time.NewTicker(4 * time.Second)
	defer tick.Stop()
	for last, returned := uint64(0), uint64(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		metrics.Read(sample)
		now := sample[0].Value.Uint64()
		if now-last < quiet && now-returned > burst {
			runtime.GC() // pooled buffers outlast one collection
			debug.FreeOSMemory()
			returned = now
		}
		last = now
	}
}
