package utxet

import (
	"net/netip"

	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
)

const firstOwnType Type = 0x80

// Limits of the lists in xetfs's own messages.
const (
	MaxIDs    = 1024
	MaxBlobs  = 16 << 10
	MaxHashes = 4096
	MaxAddrs  = 16
	maxBlob   = 64 << 10
	maxText   = 1024
)

// PackedRequest asks for a chunk as its holder stores it.
type PackedRequest struct {
	Header
	Hash digest.Hash
	// PassOn asks the receiver to get the chunk from its other peers if need be.
	PassOn, Metadata bool
	// Refer allows a Referral as the answer. Referred says that the request follows
	// one, so that the receiver waits for the chunk if it is on its way there.
	Refer, Referred bool
}

// Referral answers a PackedRequest: a member that asked before has the chunk, or soon will.
type Referral struct {
	Header
	Initials [4]byte // of its key
}

// PackedResponse gives a chunk that the sender has not checked.
type PackedResponse struct {
	Header
	Size       uint32 // plain
	Compressed bool
	Payload    []byte
}

// Challenge asks for proof that the receiver holds a chunk.
type Challenge struct {
	Header
	Hash  digest.Hash
	Nonce [32]byte
}

// Proof answers a Challenge.
type Proof struct {
	Header
	MAC [32]byte
}

// StateRequest asks for the receiver's State, now and at each change.
type StateRequest struct {
	Header
	// Commit asks it to commit what is pending first.
	Commit bool
}

// State is where a device stands in a folder.
type State struct {
	Header
	Heads [][]byte // the commits themselves
	Shown ident.Git
	// Settled is the oldest version that the device may be editing on top of.
	Settled ident.Git
	Pending bool
	Tips    []ident.Record // of its folder log
	Twins   []ident.Device // that it sees running in two places
	Mode    []byte         // where its sync mode stands
}

// RecordsRequest asks for the records of the folder log that follow Tips.
type RecordsRequest struct {
	Header
	Tips []ident.Record
}

// Records gives records, parents first. A device that the receiver does not know
// as a member sends them to show that it is one.
type Records struct {
	Header
	Records [][]byte
}

// CommitsRequest asks for the commits that Want reaches and Have does not.
type CommitsRequest struct {
	Header
	Want, Have []ident.Git
	Limit      uint32
}

// Commits gives commits, children first.
type Commits struct {
	Header
	Commits [][]byte
}

// HoldRequest asks which of some chunks the receiver has on its disk.
type HoldRequest struct {
	Header
	Metadata bool
	Fetch    bool // it is to fetch those that it lacks
	Custody  bool // it is to keep them as its own, not as cache
	Leaving  bool // the sender will drop those that it confirms
	Hashes   []digest.Hash
}

// Held answers a HoldRequest, hash by hash.
type Held struct {
	Header
	Held []bool
}

// Join redeems an invite.
type Join struct {
	Header
	Token [16]byte
	Name  string
}

// Refusal answers any request that failed.
type Refusal struct {
	Header
	Text string
}

// Addresses says where members listen.
type Addresses struct{ Devices []Whereabouts }

// Whereabouts is where one member listens.
type Whereabouts struct {
	Device ident.Device
	Addrs  []netip.AddrPort
}

// Type implements Message.
func (*PackedRequest) Type() Type { return 0x80 }

// Type implements Message.
func (*PackedResponse) Type() Type { return 0x81 }

// Type implements Message.
func (*Challenge) Type() Type { return 0x82 }

// Type implements Message.
func (*Proof) Type() Type { return 0x83 }

// Type implements Message.
func (*StateRequest) Type() Type { return 0x84 }

// Type implements Message.
func (*State) Type() Type { return 0x85 }

// Type implements Message.
func (*RecordsRequest) Type() Type { return 0x86 }

// Type implements Message.
func (*Records) Type() Type { return 0x87 }

// Type implements Message.
func (*CommitsRequest) Type() Type { return 0x88 }

// Type implements Message.
func (*Commits) Type() Type { return 0x89 }

// Type implements Message.
func (*HoldRequest) Type() Type { return 0x8a }

// Type implements Message.
func (*Held) Type() Type { return 0x8b }

// Type implements Message.
func (*Join) Type() Type { return 0x8c }

// Type implements Message.
func (*Refusal) Type() Type { return 0x8d }

// Type implements Message.
func (*Addresses) Type() Type { return 0x8e }

// Type implements Message.
func (*Referral) Type() Type { return 0x92 }

func (c *codec) blobs(v *[][]byte)      { list(c, v, MaxBlobs, func(b *[]byte) { c.blob(b, maxBlob) }) }
func (c *codec) commits(v *[]ident.Git) { list(c, v, MaxIDs, func(id *ident.Git) { c.raw(id[:]) }) }
func (c *codec) records(v *[]ident.Record) {
	list(c, v, MaxIDs, func(id *ident.Record) { c.raw(id[:]) })
}

func (m *PackedRequest) fields(c *codec) {
	c.raw(m.Hash[:])
	for _, f := range [...]*bool{&m.PassOn, &m.Metadata, &m.Refer, &m.Referred} {
		c.flag(f)
	}
}
func (m *Referral) fields(c *codec) { c.raw(m.Initials[:]) }
func (m *PackedResponse) fields(c *codec) {
	u32(c, &m.Size)
	c.flag(&m.Compressed)
	c.blob(&m.Payload, maxChunk)
}
func (m *Challenge) fields(c *codec)      { c.raw(m.Hash[:]); c.raw(m.Nonce[:]) }
func (m *Proof) fields(c *codec)          { c.raw(m.MAC[:]) }
func (m *StateRequest) fields(c *codec)   { c.flag(&m.Commit) }
func (m *RecordsRequest) fields(c *codec) { c.records(&m.Tips) }
func (m *Records) fields(c *codec)        { c.blobs(&m.Records) }
func (m *CommitsRequest) fields(c *codec) { c.commits(&m.Want); c.commits(&m.Have); u32(c, &m.Limit) }
func (m *Commits) fields(c *codec)        { c.blobs(&m.Commits) }
func (m *Held) fields(c *codec)           { list(c, &m.Held, MaxHashes, c.flag) }
func (m *Join) fields(c *codec)           { c.raw(m.Token[:]); c.text(&m.Name, maxText) }
func (m *Refusal) fields(c *codec)        { c.text(&m.Text, maxText) }

func (m *State) fields(c *codec) {
	list(c, &m.Heads, MaxIDs, func(b *[]byte) { c.blob(b, maxBlob) })
	c.raw(m.Shown[:])
	c.raw(m.Settled[:])
	c.flag(&m.Pending)
	c.records(&m.Tips)
	list(c, &m.Twins, MaxIDs, func(d *ident.Device) { c.raw(d[:]) })
	c.blob(&m.Mode, maxBlob)
}

func (m *HoldRequest) fields(c *codec) {
	for _, f := range [...]*bool{&m.Metadata, &m.Fetch, &m.Custody, &m.Leaving} {
		c.flag(f)
	}
	list(c, &m.Hashes, MaxHashes, func(h *digest.Hash) { c.raw(h[:]) })
}

func (m *Addresses) fields(c *codec) {
	list(c, &m.Devices, MaxIDs, func(w *Whereabouts) {
		c.raw(w.Device[:])
		list(c, &w.Addrs, MaxAddrs, c.addr)
	})
}
