package bittorrent

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/tonic"
)

const (
	queryTimeout = time.Minute
	leaveTimeout = time.Second
	// The wait after a failure, and between the queries of a subject that has no peer,
	// doubles between these.
	firstBackoff, longestBackoff = time.Second, 15 * time.Minute
	// recheck is how soon a sampled chunk that has arrived is announced.
	recheck = 5 * time.Second
)

// backoff is a wait that doubles.
type backoff struct {
	wait  time.Duration
	until time.Time
}

func (b *backoff) extend() {
	b.wait = min(max(2*b.wait, firstBackoff), longestBackoff)
	b.until = time.Now().Add(b.wait)
}

type chunkQuery struct {
	hash  digest.Hash
	holds bool
}

// scout deals with one directory for one subject, one query at a time: the subject
// itself, then chunks that a read waits for, then the sample.
type scout struct {
	*beacon
	directory directory
	woken     chan struct{}
	sought    []digest.Hash // under the beacon's lock

	refresh, least        time.Time // for the subject itself
	told                  *tonic.Head
	announced             bool
	failing, alone, picky backoff
	chunks                map[chunkQuery]time.Time // when each may be repeated
}

func (s *scout) run() {
	s.node.whileOnline(s.ctx, func(ctx context.Context) {
		s.refresh = s.least
		for wait := time.Duration(0); pulse.Rest(ctx, wait, s.woken); {
			wait = s.step(ctx)
		}
	})
	if s.announced && s.node.online.Context().Err() == nil {
		ctx, cancel := context.WithTimeout(context.Background(), leaveTimeout)
		defer cancel()
		q := s.subject.query()
		q.port = s.node.port()
		s.directory.leave(ctx, q)
	}
}

// step makes the query that is due, and returns how long to wait for the next.
func (s *scout) step(ctx context.Context) time.Duration {
	now, q, due := time.Now(), s.subject.query(), s.refresh
	if now.Before(s.failing.until) {
		return s.failing.until.Sub(now)
	}
	lonely := s.subject.lonely()
	if !lonely {
		s.alone = backoff{}
	}
	if lonely || q.head != s.told {
		due = slices.MinFunc([]time.Time{due, slices.MaxFunc([]time.Time{s.least, s.alone.until}, time.Time.Compare)}, time.Time.Compare)
	}
	if !now.Before(due) {
		s.askAboutSubject(ctx, q)
		return 0
	}
	if c, ok := s.nextChunk(now); ok {
		s.askAboutChunk(ctx, c)
		return 0
	}
	return min(due.Sub(now), recheck)
}

func (s *scout) ask(ctx context.Context, q query) (answer, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	if q.port = s.node.port(); q.port == 0 {
		return answer{}, errTurnedOff
	}
	a, err := s.directory.ask(ctx, q)
	a.peers = slices.DeleteFunc(a.peers, func(p netip.AddrPort) bool { return !s.node.reaches(p) })
	s.subject.found(q, a.peers[:min(len(a.peers), maxPEXPeers)])
	return a, err
}

func (s *scout) askAboutSubject(ctx context.Context, q query) {
	a, err := s.ask(ctx, q)
	if ctx.Err() != nil {
		return
	}
	if s.report(s.directory.String(), err); err != nil {
		s.failing.extend()
		return
	}
	now := time.Now()
	s.refresh, s.least, s.told, s.announced, s.failing = now.Add(a.refresh), now.Add(a.least), q.head, true, backoff{}
	if s.alone.extend(); a.sequence > s.sequence.Load() {
		s.sequence.Store(a.sequence)
	}
}

func (s *scout) nextChunk(now time.Time) (chunkQuery, bool) {
	if now.Before(s.picky.until) || s.node.config.NoChunkQueries {
		return chunkQuery{}, false
	}
	maps.DeleteFunc(s.chunks, func(_ chunkQuery, due time.Time) bool { return !now.Before(due) })
	s.mu.Lock()
	for len(s.sought) > 0 {
		c := chunkQuery{hash: s.sought[0]}
		if s.sought = s.sought[1:]; s.chunks[c].IsZero() {
			s.mu.Unlock()
			return c, true
		}
	}
	s.mu.Unlock()
	for _, h := range s.subject.offered() {
		if c := (chunkQuery{h, true}); s.chunks[c].IsZero() && len(s.chunks) < maxChunkQueries {
			return c, true
		}
	}
	return chunkQuery{}, false
}

// maxChunkQueries bounds what a folder that changes fast announces in one interval.
const maxChunkQueries = 512

// askAboutChunk backs off by itself, since a tracker may take the folder and no chunk.
func (s *scout) askAboutChunk(ctx context.Context, c chunkQuery) {
	a, err := s.ask(ctx, query{key: c.hash, chunk: true, holds: c.holds, complete: c.holds})
	switch {
	case ctx.Err() != nil:
	case err != nil:
		s.picky.extend()
		s.chunks[c] = time.Now().Add(8 * s.picky.wait)
	case c.holds:
		s.picky, s.chunks[c] = backoff{}, time.Now().Add(a.refresh)
	default:
		s.picky, s.chunks[c] = backoff{}, time.Now().Add(a.least)
	}
}
