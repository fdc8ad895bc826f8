package mount

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/xetfs/xetfs/fs/tree"
)

// notifier tells the kernel what is stale, from a goroutine of its own: the kernel
// takes locks for that which a request may hold while it waits for the tree.
type notifier struct {
	server *fuse.Server
	wake   chan struct{}
	done   chan struct{}

	mu     sync.Mutex
	queue  []notice // bounded by what the kernel has cached
	closed bool
}

// notice is a waiter, nodes to forget, a name, dropStep bytes of a node's pages, or else
// its attributes.
type notice struct {
	node    tree.NodeID
	name    string
	unused  []uint64
	pagesAt int64
	reached chan struct{}
}

func newNotifier(server *fuse.Server) *notifier {
	n := &notifier{server: server, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go n.run()
	return n
}

func (n *notifier) NameChanged(dir tree.NodeID, name string) { n.add(notice{node: dir, name: name}) }
func (n *notifier) AttrChanged(node tree.NodeID)             { n.add(notice{node: node}) }

// Crowded has an effect from Linux 6.18.
func (n *notifier) Crowded(nodes []tree.NodeID) {
	for some := range slices.Chunk(nodes, 4096) {
		unused := make([]uint64, len(some))
		for i, id := range some {
			unused[i] = uint64(id)
		}
		n.add(notice{unused: unused})
	}
}

func (n *notifier) add(x notice) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		return
	}
	n.queue = append(n.queue, x)
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

func (n *notifier) next() (x notice, ok bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed || len(n.queue) == 0 {
		n.queue = nil
		return x, false
	}
	x, n.queue = n.queue[0], n.queue[1:]
	return x, true
}

func (n *notifier) run() {
	defer close(n.done)
	for range n.wake {
		patient := true
		for x, ok := n.next(); ok; x, ok = n.next() {
			switch {
			case x.reached != nil:
				close(x.reached)
			case x.unused != nil:
				n.server.PruneNotify(x.unused)
			case x.pagesAt != 0:
				n.server.InodeNotify(uint64(x.node), x.pagesAt, dropStep)
			case x.name != "":
				n.server.EntryNotify(uint64(x.node), x.name)
			// The answer that introduces the node may still be on its way.
			case n.server.InodeNotify(uint64(x.node), -1, 0) == fuse.ENOENT && patient:
				time.Sleep(2 * time.Millisecond)
				patient = false
				n.server.InodeNotify(uint64(x.node), -1, 0)
			}
		}
	}
}

func (n *notifier) drain(ctx context.Context) {
	reached := make(chan struct{})
	n.add(notice{reached: reached})
	select {
	case <-reached:
	case <-n.done:
	case <-ctx.Done():
	}
}

func (n *notifier) close() {
	n.mu.Lock()
	if !n.closed {
		n.closed = true
		close(n.wake)
	}
	n.mu.Unlock()
	<-n.done
}
