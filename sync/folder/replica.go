package folder

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/xetfs/xetfs/gitref"
	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/sync/members"
)

// replica is the folder as the swarm sees it.
type replica struct{ *Folder }

func (r replica) State(ctx context.Context, commit bool) utxet.State {
	if commit && r.started.Load() {
		_ = r.flush(ctx, "") // the state then says that something is pending
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	state := utxet.State{Shown: r.shown, Settled: r.settled, Pending: r.pending, Tips: r.log.Load().Tips(), Mode: r.gate.standing}
	accepted := r.accepted(r.gate, r.heads)
	for _, c := range accepted[:min(len(accepted), utxet.MaxIDs)] {
		state.Heads = append(state.Heads, c.Raw)
	}
	return state
}

func (r replica) Records(tips []ident.Record) [][]byte { return r.log.Load().Since(tips) }

func (r replica) Commits(want, have []ident.Git, limit int) (raws [][]byte) {
	graph := r.history.Graph()
	known := func(ids []ident.Git) []*gitref.Commit {
		commits, _ := graph.All(slices.DeleteFunc(slices.Clone(ids), func(id ident.Git) bool { return !r.history.Has(id) }))
		return commits
	}
	// History that has not arrived here ends the page early.
	_ = graph.Walk(known(want), known(have), func(c *gitref.Commit) error {
		if len(raws) >= limit {
			return fs.SkipAll
		}
		raws = append(raws, c.Raw)
		return nil
	})
	return raws
}

func (r replica) Admit(d ident.Device, token [16]byte, name string) error {
	return r.editLog(func(log *members.Log) (next *members.Log, err error) {
		err = r.notes.Edit(func(n *notes) error {
			role, err := members.Redeem(n.Offers, token, time.Now())
			if err == nil {
				next, err = log.Admit(r.device.Key, d, name, role)
			}
			if errors.Is(err, members.ErrNotAdmin) {
				return errors.New("the inviting device is no longer an admin; ask an admin for an invite")
			}
			n.Settled[d] = r.position().shown
			return err
		})
		return next, err
	})
}

func (r replica) Introduce(d ident.Device, records [][]byte) error {
	return r.editLog(func(log *members.Log) (*members.Log, error) {
		next, err := log.With(records...)
		// A removed admin must not get records in by bringing them itself.
		removed := log.Member(d).Name != "" && log.Member(d).Role == members.None
		switch {
		case err == nil && next.Member(d).Role != members.None && (!removed || !slices.Contains(next.SignersSince(log), d)):
			return next, nil
		case removed:
			return nil, errors.New("this device was removed from the folder; it needs a new invite")
		}
		return nil, errors.New("that device does not count this one as a member")
	})
}

// gitView is the folder as its repository sees it.
type gitView struct{ *Folder }

// Head commits first, so that git sees a file that was closed a moment ago.
func (g gitView) Head(ctx context.Context) *gitref.Commit {
	g.awaitFirstProbe(ctx)
	if g.dirty.Load() {
		done := make(chan struct{})
		g.running.Go(func() {
			defer close(done)
			_ = g.commit(g.ctx, "") // the commit loop reports failures
		})
		select {
		case <-done:
		case <-ctx.Done():
		case <-time.After(time.Second):
		}
	}
	return g.position().base
}

func (g gitView) Uncommitted(ctx context.Context) (*gitref.Commit, []string, error) {
	g.Head(ctx)
	now := g.position()
	var paths []string
	for _, d := range g.tree.Drafts() {
		paths = append(paths, d.Path)
	}
	working, err := g.tree.Fold(ctx)
	if err != nil {
		return nil, nil, err
	}
	err = g.src.DiffAll(ctx, now.top.Listing, working.Listing, func(path string, was, is *shard.Entry) error {
		if was != nil && is != nil && was.Kind == shard.KindDir && is.Kind == shard.KindDir {
			return nil
		}
		paths = append(paths, path)
		return fs.SkipDir
	})
	return now.base, paths, err
}

func (g gitView) Graph(ctx context.Context) gitref.Graph { return g.graph(ctx) }

func (g gitView) Ignored() string { return g.tree.Rules().String() }

func (g gitView) Signers() (devices []ident.Device) {
	for _, m := range g.log.Load().Everyone() {
		devices = append(devices, m.Device)
	}
	return devices
}
