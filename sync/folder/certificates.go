package folder

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/xetfs/xetfs/gitref"
	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/net/swarm"
	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/sync/members"
	"github.com/xetfs/xetfs/sync/mode"
)

var sealsKey, certificatesKey = []byte("seals"), []byte("certificates")

// ancestry is the history as a mode.History.
type ancestry struct{ *gitref.History }

func (a ancestry) Covers(heads []ident.Git, id ident.Git) bool {
	var known []*gitref.Commit
	for _, head := range heads {
		if head == id {
			return true
		} else if c, err := a.Get(head); err == nil {
			known = append(known, c)
		}
	}
	c, err := a.Get(id)
	if err != nil {
		return false
	}
	reached, err := a.Graph().Reaches(known, c)
	return reached && err == nil
}

// openRegime loads the ledger. The heads are brought into line with it later.
func (f *Folder) openRegime(log *members.Log) error {
	r := &f.regime
	r.ledger, r.voting.inbox = mode.NewLedger(log, ancestry{f.history}), make(chan mode.Message, maxInbox)
	for _, key := range [][]byte{sealsKey, certificatesKey} {
		value, err := f.state.Get(key)
		if err == nil && value != nil {
			err = r.ledger.Load(value)
		}
		if err != nil {
			return err
		}
	}
	view := r.ledger.View()
	r.view.Store(view)
	r.storedSeals, f.gate = len(view.Seals), newGate(view, nil, len(view.Anchors) == 0)
	return nil
}

// editLedger runs change, stores what it adds, and has the folder act on that.
func (f *Folder) editLedger(change func(*mode.Ledger) error) error {
	r := &f.regime
	r.mu.Lock()
	err := change(r.ledger)
	was, view := r.view.Load(), r.ledger.View()
	if view != was {
		err = errors.Join(err, f.storeLedger(view))
		r.view.Store(view)
	}
	r.mu.Unlock()
	if view.ID != was.ID {
		f.logger.Info("the sync mode has a new epoch", "mode", view.Config.Kind, "voters", f.names(view.Voters), "writers", f.names(view.Publishers()))
		f.seal()
		pulse.Signal(f.commitDue)
	}
	if view != was {
		pulse.Signal(f.applyDue)
		pulse.Signal(f.voteDue)
	}
	return err
}

// storeLedger syncs a seal, since a voter's memory moves on to the next epoch.
func (f *Folder) storeLedger(view *mode.View) error {
	if view.ID == (mode.EpochID{}) {
		return nil
	}
	certificates := store.Row{Key: certificatesKey, Value: mode.AppendCertificates(nil, view.Certificates, math.MaxInt)}
	if len(view.Seals) == f.regime.storedSeals {
		return f.state.Write(certificates)
	}
	err := f.state.Write(certificates, store.Row{Key: sealsKey, Value: mode.AppendCertificates(nil, view.Seals, math.MaxInt)})
	if err == nil {
		_, err = f.scope.Sync()
	}
	if err == nil {
		f.regime.storedSeals = len(view.Seals)
	}
	return err
}

func (f *Folder) addCertificates(certs []*mode.Certificate) error {
	if len(certs) == 0 {
		return nil
	}
	return f.editLedger(func(l *mode.Ledger) error {
		for _, c := range certs {
			if err := l.Add(c); errors.Is(err, mode.ErrEarly) {
				return err
			} else if err != nil {
				return fmt.Errorf("%w a certificate: %w", errRefused, err)
			}
		}
		return nil
	})
}

// pullCertificates takes in those of an announced state, with the seals that lead to them.
func (f *Folder) pullCertificates(ctx context.Context, p *swarm.Peer, state *utxet.State) error {
	standing, err := mode.ParseStanding(state.Mode)
	if err != nil {
		return fmt.Errorf("%w its version: %w", errRefused, err)
	}
	// The peer's seals usually go on where this device's end.
	for _, from := range []int{len(f.regime.view.Load().Seals), 0} {
		if f.mayLackSeals(standing.Epoch) {
			if err = f.pullSeals(ctx, p, from); !errors.Is(err, mode.ErrEarly) {
				break
			}
		}
	}
	if err == nil {
		err = f.addCertificates(standing.Certificates)
	}
	if errors.Is(err, mode.ErrEarly) {
		return nil // the state came by gossip, and p will announce it when it has the rest
	}
	return err
}

// mayLackSeals reports whether a device in that epoch may be ahead of this one by a seal.
func (f *Folder) mayLackSeals(epoch mode.EpochID) bool {
	f.regime.mu.Lock()
	defer f.regime.mu.Unlock()
	l := f.regime.ledger
	return !l.Knows(epoch) || l.View().Config.Votes() && epoch != l.View().ID && epoch != mode.EpochID{} && !l.Ended(epoch)
}

func (f *Folder) pullSeals(ctx context.Context, p *swarm.Peer, from int) error {
	ctx, cancel := context.WithTimeout(ctx, f.device.FetchTimeout)
	defer cancel()
	for {
		answer, err := p.Consult(ctx, mode.AskSeals(from))
		if err != nil {
			return fmt.Errorf("asking for its sync mode's certificates: %w", err)
		}
		seals, err := mode.ParseCertificates(answer)
		if err != nil {
			return fmt.Errorf("%w its version: %w", errRefused, err)
		}
		if err := f.addCertificates(seals); err != nil || len(seals) == 0 {
			return err
		}
		from += len(seals)
	}
}

// policy is the sync mode as the swarm sees it.
type policy struct{ *Folder }

func (p policy) Mode() utxet.Mode {
	switch p.regime.view.Load().Config.Kind {
	case mode.BestEffort:
		return utxet.BestEffort
	case mode.Broadcast:
		return utxet.Broadcast
	case mode.Consensus:
		return utxet.Consensus
	}
	return utxet.Designated
}

func (p policy) Told(from ident.Device, payload []byte) {
	if v := &p.regime.voting; v.listening.Load() {
		select {
		case v.inbox <- mode.Message{Peer: from, Payload: payload}:
		default: // voters repeat themselves
		}
	}
}

func (p policy) Consulted(_ context.Context, _ ident.Device, request []byte) ([]byte, error) {
	return p.regime.view.Load().Answer(request)
}
