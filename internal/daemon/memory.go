package daemon

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// By default the heap doubles between collections. A small one is then collected
// for every few xorbs that Badger copies, and a large one wastes much. So it may
// grow by growthPercent of the sum of what is alive and a ballast. The ballast is
// never touched, and so takes no memory.
const (
	growthPercent = 30
	ballastBytes  = 160 << 20
)

// returnMemory paces the collector, unless the user's GOGC does, and gives freed
// memory back to the system when a burst of work has ended. An idle program never
// collects, so Go would keep it for minutes.
func returnMemory(ctx context.Context) {
	if os.Getenv("GOGC") == "" {
		defer debug.SetGCPercent(debug.SetGCPercent(growthPercent))
		defer runtime.KeepAlive(make([]byte, ballastBytes))
	}
	const burst, quiet = 32 << 20, 1 << 20
	const rested = 65 * time.Second // by then the folders have dropped shards and nodes too
	var again <-chan time.Time
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	tick := time.NewTicker(4 * time.Second)
	defer tick.Stop()
	metrics.Read(sample)
	for last, returned := uint64(0), sample[0].Value.Uint64(); ; {
		select {
		case <-ctx.Done():
			return
		case <-again:
			debug.FreeOSMemory()
			continue
		case <-tick.C:
		}
		metrics.Read(sample)
		now := sample[0].Value.Uint64()
		if now-last < quiet && now-returned > burst {
			runtime.GC() // pooled buffers outlast one collection
			debug.FreeOSMemory()
			returned, again = now, time.After(rested)
		}
		last = now
	}
}
