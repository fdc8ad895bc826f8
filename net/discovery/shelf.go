package discovery

import (
	"slices"
	"sync"
	"time"

	"github.com/xetfs/xetfs/store/ident"
)

// What a server keeps for others.
const (
	// MaxLife is the longest that a record is kept.
	MaxLife      = 48 * time.Hour
	maxProviders = 64 // of one key
	maxOfDevice  = 16 << 10
	maxRecords   = 256 << 10
)

// shelf holds the records that a server was given.
type shelf struct {
	mu       sync.Mutex
	records  map[Key][]shelved // oldest first
	byDevice map[ident.Device]int
	count    int
	swept    time.Time
}

type shelved struct {
	device  ident.Device
	expires time.Time
	raw     []byte
}

func newShelf() *shelf {
	return &shelf{records: make(map[Key][]shelved), byDevice: make(map[ident.Device]int)}
}

// put replaces the device's record for the key, and reports whether there was room.
func (s *shelf) put(rec record, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now.Sub(s.swept) > time.Minute {
		s.swept = now
		for key := range s.records {
			s.drop(key, func(o shelved) bool { return now.After(o.expires) })
		}
	}
	s.drop(rec.key, func(o shelved) bool { return o.device == rec.Device })
	if list := s.records[rec.key]; len(list) == maxProviders {
		oldest := list[0].device
		s.drop(rec.key, func(o shelved) bool { return o.device == oldest })
	}
	if s.count >= maxRecords || s.byDevice[rec.Device] >= maxOfDevice {
		return false
	}
	// The life is counted on this clock, so that the provider's may be wrong.
	expires := now.Add(min(rec.expires.Sub(rec.made), MaxLife))
	s.records[rec.key] = append(s.records[rec.key], shelved{rec.Device, expires, rec.raw})
	s.count++
	s.byDevice[rec.Device]++
	return true
}

func (s *shelf) drop(key Key, match func(shelved) bool) {
	s.records[key] = slices.DeleteFunc(s.records[key], func(o shelved) bool {
		if !match(o) {
			return false
		}
		s.count--
		if s.byDevice[o.device]--; s.byDevice[o.device] == 0 {
			delete(s.byDevice, o.device)
		}
		return true
	})
	if len(s.records[key]) == 0 {
		delete(s.records, key)
	}
}

func (s *shelf) get(key Key, now time.Time) (raws [][]byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drop(key, func(o shelved) bool { return now.After(o.expires) })
	for _, o := range s.records[key] {
		raws = append(raws, o.raw)
	}
	return raws
}
