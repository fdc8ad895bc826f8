package bittorrent

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xetfs/xetfs/store"
)

func TestTheWaitForASlotLastsWhileDataArrives(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const timeout = time.Minute
		running, slots := new(run), make(chan struct{}) // none is ever free
		d := &Download{runs: map[int]*run{0: running}}
		d.node = &Node{config: Config{FetchTimeout: timeout}}
		if r, _, err := d.runFor(context.Background(), []int{0}, slots); r != running {
			t.Fatalf("joining a run gives %v", err)
		}
		go func() {
			for range 6 {
				time.Sleep(timeout / 2)
				d.mu.Lock()
				d.progress = time.Now()
				d.mu.Unlock()
			}
		}()
		start := time.Now()
		if _, _, err := d.runFor(context.Background(), []int{1}, slots); !errors.Is(err, store.ErrUnavailable) || time.Since(start) != 4*timeout {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
	})
}
