package swarm

import (
	"bytes"
	"context"
	"slices"

	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store/ident"
)

// Policy is a folder's sync mode. Its messages mean nothing to the swarm.
type Policy interface {
	// Mode returns the mode that is in force.
	Mode() utxet.Mode
	// Told takes a message that a member sent with Tell. It must not block.
	Told(from ident.Device, payload []byte)
	// Consulted answers a member's Consult. Its error is sent to the member.
	Consulted(ctx context.Context, from ident.Device, payload []byte) ([]byte, error)
}

// Tell sends a message to one member's Policy, through other members if the two are
// not connected. It never blocks, and the message may be lost, late or repeated.
func (f *Folder) Tell(to ident.Device, payload []byte) {
	peers := slices.DeleteFunc(f.Peers(), func(p *Peer) bool { return p.Device != to })
	for _, p := range peers {
		p.offer(&utxet.ModeCall{Payload: payload})
	}
	if len(peers) == 0 {
		f.flood(f.newUpdate(to, utxet.SubjectMode, payload), nil)
	}
}

// Consult returns the answer of the peer's Policy.
func (p *Peer) Consult(ctx context.Context, payload []byte) ([]byte, error) {
	m, err := call[*utxet.ModeReply](ctx, p, &utxet.ModeCall{Payload: payload})
	if err != nil {
		return nil, err
	}
	return m.Payload, nil
}

func (f *Folder) mode() utxet.Mode {
	if f.Policy == nil {
		return utxet.BestEffort
	}
	return f.Policy.Mode()
}

func (s *session) modeCall(m *utxet.ModeCall) {
	policy, payload := s.folder.Policy, bytes.Clone(m.Payload)
	switch {
	case policy == nil && m.ID != 0:
		s.queue(&utxet.Refusal{Header: m.Header, Text: "its sync mode takes no messages"})
	case policy == nil:
	case m.ID == 0:
		policy.Told(s.device, payload)
	default:
		s.later(s.calls, func() {
			if answer, err := policy.Consulted(s.ctx, s.device, payload); err != nil {
				s.queue(&utxet.Refusal{Header: m.Header, Text: err.Error()})
			} else {
				s.queue(&utxet.ModeReply{Header: m.Header, Payload: answer})
			}
		})
	}
}
