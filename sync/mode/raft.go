package mode

import (
	"io"
	"log"
	"slices"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"
)

const (
	heartbeatTime = 200 * time.Millisecond
	// leaderTime is how long a silent leader is believed in, and how long a leader
	// stays one without hearing from a quorum.
	leaderTime = 8 * heartbeatTime
	// firstCampaign is the least wait between campaigns. It doubles up to leaderTime.
	firstCampaign = 100 * time.Millisecond
	// keptDecisions is how many of the latest decisions can still get a certificate here.
	keptDecisions = 8
)

// raftLog orders motions with etcd's Raft. An entry is a motion with its vouches.
// Each voter signs the decision that applying one leads to, so that a device that
// is no voter can check it.
//
// Only a leader's node is ticked. Elections are started from here, since the
// library's own timer draws on randomness that cannot be seeded.
type raftLog struct {
	*seat
	*raftStore
	node *raft.RawNode

	applied  []*claim // the latest decisions, oldest first
	signed   [][]vote // the latest signatures of each voter
	proposed map[claimID]uint64

	tickAt, heardAt, campaignAt, resendAt time.Time
	backoff                               time.Duration
}

func newRaftLog(now time.Time, s *seat, memory []byte) (*raftLog, error) {
	store, err := openRaftStore(s.Epoch, memory)
	if err != nil {
		return nil, err
	}
	l := &raftLog{seat: s, raftStore: store, signed: make([][]vote, len(s.Voters))}
	if l.restart(now); s.index == 0 && len(memory) == 0 {
		l.campaignAt = now
	}
	return l, nil
}

// restart replaces the node with one that knows only what is stored.
func (l *raftLog) restart(now time.Time) {
	// It fails only for a Config that is wrong.
	l.node, _ = raft.NewRawNode(&raft.Config{
		ID: uint64(l.index + 1), Storage: l.storage, HeartbeatTick: 1, ElectionTick: int(leaderTime / heartbeatTime),
		MaxSizePerMsg: 256 << 10, MaxInflightMsgs: 64, MaxUncommittedEntriesSize: 1 << 20,
		PreVote: true, CheckQuorum: true, DisableProposalForwarding: true,
		Logger: &raft.DefaultLogger{Logger: log.New(io.Discard, "", 0)},
	})
	l.applied, l.proposed, l.heardAt, l.backoff = []*claim{l.snapshot}, make(map[claimID]uint64), now, firstCampaign
	l.postpone(now)
}

func (l *raftLog) postpone(from time.Time) {
	l.campaignAt = from.Add(l.backoff + time.Duration(l.random.Int64N(int64(2*l.backoff))))
}

func (l *raftLog) leader() int { return int(l.node.BasicStatus().Lead) - 1 }

func (l *raftLog) latest() *claim { return l.applied[len(l.applied)-1] }

// survive is deferred around the library, which panics at a message that no sound
// voter would send.
func (l *raftLog) survive(now time.Time) {
	if recover() != nil {
		l.restart(now)
	}
}

var raftTraffic = []raftpb.MessageType{
	raftpb.MsgApp, raftpb.MsgAppResp, raftpb.MsgVote, raftpb.MsgVoteResp, raftpb.MsgPreVote, raftpb.MsgPreVoteResp,
	raftpb.MsgHeartbeat, raftpb.MsgHeartbeatResp, raftpb.MsgSnap,
}

func (l *raftLog) hear(now time.Time, from int, b body) {
	defer l.survive(now)
	switch b := b.(type) {
	case votes:
		if len(b) == 1 && b[0].voter == from && !slices.Contains(l.signed[from], b[0]) && l.genuine(l.keys, b[0].ballot, b[0].endorsement) {
			l.note(b[0])
		}
	case raftMessage:
		m := new(raftpb.Message)
		if proto.Unmarshal(b, m) != nil || m.GetFrom() != uint64(from+1) || m.GetTerm() == 0 || !slices.Contains(raftTraffic, m.GetType()) {
			return
		}
		if m.GetType() == raftpb.MsgSnap && l.fits(m.GetSnapshot()) != nil {
			return
		}
		_ = l.node.Step(m) // a message that Raft refuses is as good as lost
		if l.leader() == from || m.GetType() == raftpb.MsgVote {
			l.heardAt, l.backoff = now, firstCampaign
			l.postpone(now.Add(leaderTime))
		}
	}
}

func (l *raftLog) note(v vote) {
	list := l.signed[v.voter]
	l.signed[v.voter] = append(list[max(0, len(list)+1-keptDecisions):], v)
}

func (l *raftLog) advance(now time.Time, last *Certificate, ready []*Certificate) {
	defer l.survive(now)
	l.keepTime(now)
	l.drain(now)
	if l.leader() == l.index {
		l.propose(ready)
		l.drain(now)
	}
	l.certify(now, last)
}

func (l *raftLog) keepTime(now time.Time) {
	switch {
	case l.leader() == l.index:
		if l.backoff = firstCampaign; !now.Before(l.tickAt) {
			l.tickAt = now.Add(heartbeatTime)
			l.node.Tick()
			l.postpone(now.Add(leaderTime))
		}
	case !now.Before(l.campaignAt):
		_ = l.node.Campaign() // it fails only for a node that is no voter
		l.backoff = min(2*l.backoff, leaderTime)
		l.postpone(now)
	case l.leader() >= 0 && now.Sub(l.heardAt) >= leaderTime:
		_ = l.node.ForgetLeader() // as above
	}
}

// propose appends each motion once in a term.
func (l *raftLog) propose(ready []*Certificate) {
	term, proposed := l.node.BasicStatus().GetTerm(), make(map[claimID]uint64)
	for _, m := range ready {
		if id := m.id(); l.proposed[id] == term || l.node.Propose(m.append(nil)) == nil {
			proposed[id] = term
		}
	}
	l.proposed = proposed
}

// drain does the node's work. The Voter saves the memory before any message leaves.
func (l *raftLog) drain(now time.Time) {
	for l.node.HasReady() {
		rd := l.node.Ready()
		if l.keep(rd) {
			l.voted = true
		}
		if !raft.IsEmptySnap(rd.Snapshot) {
			l.reach(now, l.snapshot)
		}
		for _, e := range rd.CommittedEntries {
			if m := parseEntry(e); m != nil && l.vouchedFor(m) {
				if next := l.latest().after(m); next != nil {
					l.reach(now, next)
				}
			}
		}
		l.node.Advance(rd)
		if n := len(rd.CommittedEntries); n > 0 {
			l.compact(rd.CommittedEntries[n-1].GetIndex(), l.latest())
		}
		for _, m := range rd.Messages {
			data, _ := proto.Marshal(m) // it fails only for a required field, and there is none
			if l.send(raftMessage(data), l.Voters[m.GetTo()-1]); m.GetType() == raftpb.MsgSnap {
				l.node.ReportSnapshot(m.GetTo(), raft.SnapshotFinish) // the next probe shows whether it came
			}
		}
	}
}

func (l *raftLog) reach(now time.Time, decision *claim) {
	l.applied, l.resendAt = append(l.applied[max(0, len(l.applied)+1-keptDecisions):], decision), now
}

// certify signs the latest decision until it has a certificate, and makes one of
// the latest that a quorum has signed.
func (l *raftLog) certify(now time.Time, last *Certificate) {
	for _, decision := range slices.Backward(l.applied) {
		if decision.height <= last.height {
			return
		}
		cert := &Certificate{claim: decision}
		b := cert.ballot()
		if decision == l.latest() && !now.Before(l.resendAt) {
			own := l.sign(b)
			l.note(own)
			l.send(votes{own}, l.Voters...)
			l.resendAt = now.Add(resendTime)
		}
		for _, list := range l.signed {
			if i := slices.IndexFunc(list, func(v vote) bool { return v.ballot == b }); i >= 0 {
				cert.votes = append(cert.votes, list[i].endorsement)
			}
		}
		if len(cert.votes) >= l.Quorum {
			l.certificates = append(l.certificates, cert)
			return
		}
	}
}
