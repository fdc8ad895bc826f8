package store

import (
	"context"
	"time"

	"github.com/xetfs/xetfs/internal/pulse"
)

// CheckIndex reads the database's keys against their checksums, and returns IndexDamage.
func (s *Store) CheckIndex() error { return s.db.Check() }

// IndexDamage says what to do if a check has ever found damage, and is otherwise nil.
func (s *Store) IndexDamage() error { return s.db.Damage() }

// checkLoop looks for damage before Badger's merging can hide it.
func (s *Store) checkLoop(ctx context.Context) {
	for wait := 5 * time.Second; pulse.Sleep(ctx, wait); wait = time.Hour {
		if err := s.db.Check(); err != nil {
			s.log.Error("checking the index", "error", err)
		}
	}
}
