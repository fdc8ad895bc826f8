package swarm

import (
	"context"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/net/discovery"
	"github.com/xetfs/xetfs/store/digest"
)

// Library knows what a folder holds. Its methods read local data only.
type Library interface {
	// LargeFiles returns the file shards of the large files of which much is here.
	LargeFiles(ctx context.Context) []digest.Hash
	// FilesWith returns the file shards of large files that hold one of chunks.
	FilesWith(ctx context.Context, chunks []digest.Hash) []digest.Hash
	// FormerSecrets returns those that removals have replaced, the latest first.
	FormerSecrets() []discovery.Secret
}

// SetLibrary lets the folder announce its content, and look for that of others.
func (f *Folder) SetLibrary(l Library) {
	f.library.Store(&l)
	pulse.Signal(f.stocked)
}

// maxFormer bounds the old secrets under which a member is still looked for.
const maxFormer = 4

// secrets returns the present secret, then former ones. A member that was away
// during a removal still announces itself under one of those. This device only
// listens under them, so the removed one learns nothing.
func (f *Folder) secrets(now discovery.Secret) []discovery.Secret {
	var former []discovery.Secret
	if l := f.library.Load(); l != nil {
		former = (*l).FormerSecrets()
	}
	return append([]discovery.Secret{now}, former[:min(len(former), maxFormer)]...)
}

// presence is all that a folder's announcements depend on. The zero value is silence.
type presence struct {
	ep     *endpoint
	secret discovery.Secret
	// crowd means more than two members: with fewer, nothing passes through a third.
	crowd bool
}

// appear starts the announcements afresh if they are out of date. The caller holds f.mu.
func (f *Folder) appear(ep *endpoint) {
	var p presence
	if members := len(f.roster.Writers); ep != nil && members > 1 && f.isMember(f.host.device) {
		p = presence{ep, f.roster.Secret, members > 2}
	}
	if p == f.presence || f.closed {
		return
	}
	if f.vanish != nil {
		f.vanish()
	}
	ctx, cancel := context.WithCancel(f.ctx)
	if f.presence, f.vanish = p, cancel; p.ep == nil {
		return
	}
	start := func(on bool, service func(context.Context, presence)) {
		if on {
			f.running.Go(func() { service(ctx, p) })
		}
	}
	start(true, f.tellMoves)
	start(true, f.seekHolders)
	start(ep.lan != nil, f.announceOnLAN)
	start(ep.cas != nil, f.provide)
	start(ep.cas != nil, f.seekMembers)
	start(p.crowd, f.tellChanges)
	start(p.crowd && ep.config.Gossip, f.gossip)
}

func (f *Folder) present() presence {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.presence
}

// tellMoves sends connected members this device's addresses when they change.
func (f *Folder) tellMoves(ctx context.Context, p presence) {
	for _, moved := p.ep.addrs(); await(ctx, moved); {
		_, moved = p.ep.addrs()
		f.mu.Lock()
		f.bookRev++
		for s := range f.sessions {
			pulse.Signal(s.news)
		}
		for d := range f.absent() {
			f.hurry(d)
		}
		f.mu.Unlock()
	}
}
