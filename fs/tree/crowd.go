package tree

import "time"

// Left alone, the kernel keeps every node that a walk has passed until the machine
// runs short of memory. It may cache maxNodes, and restingNodes once none has been
// loaded for restTime, or at most twice that.
const (
	maxNodes     = 60_000
	restingNodes = 16_000
	restTime     = 30 * time.Second
)

// watchCrowd follows each new reference to a node.
func (t *Tree) watchCrowd() {
	if len(t.nodes) <= restingNodes {
		return
	}
	select {
	case t.crowded <- struct{}{}:
	default:
	}
	if len(t.nodes) > maxNodes && int(t.lastID-t.shedAt) > len(t.nodes)/4 {
		t.shed(maxNodes / 2)
	}
}

// shed offers the kernel all but the newest nodes to forget.
func (t *Tree) shed(newest NodeID) {
	if t.watcher == nil {
		return
	}
	var old []NodeID
	for id, n := range t.nodes {
		if id+newest < t.lastID && n.opens == 0 && (n.dir == nil || len(n.dir.kids) == 0) {
			old = append(old, id)
		}
	}
	t.shedAt = t.lastID
	t.watcher.Crowded(old)
}

// restLoop sheds nodes when a crowded tree has come to rest.
func (t *Tree) restLoop() {
	var review <-chan time.Time
	var seen NodeID
	for crowded := t.crowded; ; {
		select {
		case <-t.ctx.Done():
			return
		case <-crowded:
			seen = 0
		case <-review:
		}
		t.mu.Lock()
		if t.lastID != seen {
			crowded, review, seen = nil, time.After(restTime), t.lastID
		} else if crowded, review = t.crowded, nil; len(t.nodes) > restingNodes {
			t.shed(restingNodes)
		}
		t.mu.Unlock()
	}
}
