package tree

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xetfs/xetfs/store/shard"
)

// offers is a Watcher that keeps the last nodes that it was told to forget.
type offers struct {
	Watcher
	nodes []NodeID
}

func (o *offers) Crowded(nodes []NodeID) { o.nodes = nodes }

func TestOldNodesThatAreNotOpenAreShedAtRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		kernel := new(offers)
		tr := &Tree{nodes: make(map[NodeID]*node), watcher: kernel, crowded: make(chan struct{}, 1)}
		tr.ctx, tr.stop = context.WithCancel(t.Context())
		defer tr.stop()
		go tr.restLoop()
		offeredAfter := func(loaded int, pause time.Duration) []NodeID {
			tr.mu.Lock()
			for range loaded {
				tr.ref(tr.newNode(shard.Entry{Kind: shard.KindFile}, local{}))
			}
			tr.nodes[2].opens = 1
			tr.mu.Unlock()
			time.Sleep(pause)
			tr.mu.Lock()
			defer tr.mu.Unlock()
			return slices.Sorted(slices.Values(kernel.nodes))
		}
		if got := offeredAfter(restingNodes, time.Hour); got != nil {
			t.Errorf("%v were shed from a small tree", got)
		}
		for range 5 {
			if got := offeredAfter(1, restTime*3/4); got != nil {
				t.Errorf("%v were shed from a tree in use", got)
			}
		}
		if got := offeredAfter(0, 2*restTime); !slices.Equal(got, []NodeID{1, 3, 4}) {
			t.Errorf("%v were shed at rest", got)
		}
	})
}
