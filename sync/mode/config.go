package mode

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/xetfs/xetfs/internal/binenc"
	"github.com/xetfs/xetfs/store/ident"
)

// Kind is one of the specification's sync modes. Its values are stored.
type Kind uint8

// The sync modes.
const (
	BestEffort Kind = iota
	Designated
	Broadcast
	Consensus
	// Unknown is a mode that a newer xetfs has set. It accepts nothing.
	Unknown
)

var kindNames = []string{"best-effort", "designated", "broadcast", "consensus", "unknown"}

func (k Kind) String() string { return kindNames[k] }

// ParseKind reads a mode's name.
func ParseKind(name string) (Kind, error) {
	if i := slices.Index(kindNames[:Unknown], name); i >= 0 {
		return Kind(i), nil
	}
	return Unknown, fmt.Errorf("there is no sync mode %q: use best-effort, designated, broadcast or consensus", name)
}

// Algorithm is how the voters of Consensus agree. Its values are stored.
type Algorithm uint8

// The algorithms.
const (
	Majority Algorithm = iota
	Raft
	BFT
)

var algorithmNames = []string{"majority", "raft", "bft"}

func (a Algorithm) String() string { return algorithmNames[a] }

// ParseAlgorithm reads an algorithm's name.
func ParseAlgorithm(name string) (Algorithm, error) {
	if i := slices.Index(algorithmNames, name); i >= 0 {
		return Algorithm(i), nil
	}
	return Majority, fmt.Errorf("there is no algorithm %q: use majority, raft or bft", name)
}

// Limits of a Config.
const (
	// MaxDevices bounds the voters, and the broadcasters.
	MaxDevices = 64
	// DefaultQueue and MaxQueue are the usual and the greatest Config.Queue.
	DefaultQueue = 256
	MaxQueue     = 4096
	minBFTVoters = 4
)

// Config is a sync mode with its settings. The zero value is best effort.
type Config struct {
	Kind Kind
	// Publishers are the broadcasters, or the source. Designated with none elects one.
	Publishers []ident.Device
	// Queue is how many versions a device that was away gets one by one, in Broadcast.
	Queue     int
	Algorithm Algorithm
	Threshold Threshold // of Majority
}

// Elects reports whether the source is elected.
func (c Config) Elects() bool { return c.Kind == Designated && len(c.Publishers) == 0 }

// Votes reports whether a commit needs a certificate.
func (c Config) Votes() bool { return c.Kind == Consensus || c.Elects() }

// orders reports whether the accepted versions have one order.
func (c Config) orders() bool { return c.Kind == Consensus && c.Algorithm != Majority }

// Quorum returns how many of so many voters must agree.
func (c Config) Quorum(voters int) int {
	if c.Algorithm == BFT {
		return 2*voters/3 + 1
	}
	return max(voters/2+1, min(c.Threshold.of(voters), voters))
}

// Check says why the mode cannot run with so many voters.
func (c Config) Check(voters int) error {
	switch {
	case !c.Votes():
	case c.Algorithm == BFT && voters < minBFTVoters:
		return fmt.Errorf("bft needs at least %d voters (admins and writers), not %d; add some with xetfs invite, or use --algorithm raft", minBFTVoters, voters)
	case voters < 1 || voters > MaxDevices:
		return fmt.Errorf("voting takes 1 to %d admins and writers, not %d; make some readers with xetfs peers role", MaxDevices, voters)
	}
	return nil
}

// Equal reports whether two Configs are the same.
func (c Config) Equal(o Config) bool { return bytes.Equal(c.append(nil), o.append(nil)) }

func (c Config) append(dst []byte) []byte {
	dst = appendDevices(append(dst, byte(c.Kind), byte(c.Algorithm)), c.Publishers)
	for _, n := range [...]int{c.Queue, c.Threshold.Votes, c.Threshold.Percent} {
		dst = binary.AppendUvarint(dst, uint64(n))
	}
	return dst
}

func readConfig(r *binenc.Reader) Config {
	c := Config{Kind: Kind(r.Uvarint(uint64(Consensus))), Algorithm: Algorithm(r.Uvarint(uint64(BFT))), Publishers: readDevices(r)}
	c.Queue, c.Threshold.Votes, c.Threshold.Percent = int(r.Uvarint(MaxQueue)), int(r.Uvarint(MaxDevices)), int(r.Uvarint(100))
	switch {
	case c.Kind != Consensus && c.Algorithm != Majority, c.Threshold != Threshold{} && (c.Kind != Consensus || c.orders()):
		r.Fail(errors.New("it has a setting of another mode"))
	case c.Kind == Designated && len(c.Publishers) > 1, c.Kind == Broadcast && len(c.Publishers) == 0:
		r.Fail(errors.New("it names a wrong number of devices"))
	}
	return c
}
