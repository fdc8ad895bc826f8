package swarm

import (
	"slices"
	"sync"
	"time"

	"github.com/xetfs/xetfs/net/discovery"
	"github.com/xetfs/xetfs/store/digest"
)

// crowd remembers who asked for which chunk in the last seconds. When many read the
// same file at once, this device sends each chunk to the first few, and refers the
// others to those before them, so that each chunk spreads along a binary tree.
type crowd struct {
	mu     sync.Mutex
	askers recent[discovery.Prefix, []discovery.Initials]
	aged   time.Time
}

const (
	// servedFirst is how many get a chunk from this device itself.
	servedFirst  = 2
	maxAskers    = 64
	crowdTime    = 20 * time.Second
	maxCrowded   = 64 << 10
	minReferring = 3 // connected peers, for a device to accept referrals
	// referredWait is how long a referred request waits for a chunk that is on its way.
	referredWait = 5 * time.Second
)

// refer returns the device that asker is to get the chunk from, if not this one.
func (c *crowd) refer(h digest.Hash, asker discovery.Initials) (discovery.Initials, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if idle := time.Since(c.aged); idle > crowdTime {
		if c.askers.age(); idle > 2*crowdTime {
			c.askers.age()
		}
		c.aged = time.Now()
	}
	list, _ := c.askers.get(discovery.PrefixOf(h))
	if len(list) < servedFirst || slices.Contains(list, asker) {
		return discovery.Initials{}, false
	}
	parent := list[(len(list)-servedFirst)/2]
	if len(list) == maxAskers {
		list = list[maxAskers/2:] // the leaves are the roots of the next trees
	}
	c.askers.put(discovery.PrefixOf(h), append(list, asker), maxCrowded)
	return parent, true
}

// served notes that asker was sent the chunk.
func (c *crowd) served(h digest.Hash, asker discovery.Initials) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if list, _ := c.askers.get(discovery.PrefixOf(h)); len(list) < maxAskers && !slices.Contains(list, asker) {
		c.askers.put(discovery.PrefixOf(h), append(list, asker), maxCrowded)
	}
}
