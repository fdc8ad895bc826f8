package utxet

import "github.com/xetfs/xetfs/store/ident"

// MaxPayload bounds what a ModeCall, a ModeReply or an Update carries.
const MaxPayload = 1 << 20

// ModeCall carries a message of the folder's sync mode. With a request id it is
// answered by a ModeReply or a Refusal.
type ModeCall struct {
	Header
	Payload []byte
}

// ModeReply answers a ModeCall.
type ModeReply struct {
	Header
	Payload []byte
}

// Subject says what an Update's payload is.
type Subject uint8

// The subjects.
const (
	SubjectVersion Subject = iota // a State
	SubjectRecords                // a Records
	SubjectMode                   // a message of the sync mode
)

// Update is news that members pass on to each other.
type Update struct {
	// TTL is how many more links it may cross. It is not signed.
	TTL       uint8
	Origin    ident.Device
	To        ident.Device // zero for all members
	Serial    [16]byte
	Subject   Subject
	Payload   []byte
	Signature [64]byte
}

// Type implements Message.
func (*ModeCall) Type() Type { return 0x8f }

// Type implements Message.
func (*ModeReply) Type() Type { return 0x90 }

// Type implements Message.
func (*Update) Type() Type { return 0x91 }

func (m *ModeCall) fields(c *codec)  { c.blob(&m.Payload, MaxPayload) }
func (m *ModeReply) fields(c *codec) { c.blob(&m.Payload, MaxPayload) }

func (m *Update) fields(c *codec) {
	u8(c, &m.TTL)
	m.signedFields(c)
	c.raw(m.Signature[:])
}

func (m *Update) signedFields(c *codec) {
	c.raw(m.Origin[:])
	c.raw(m.To[:])
	c.raw(m.Serial[:])
	u8(c, &m.Subject)
	c.blob(&m.Payload, MaxPayload)
}

// Signed returns the bytes that the origin signs.
func (m *Update) Signed(folder ident.Folder) []byte {
	c := codec{out: append([]byte("xetfs update 1\x00"), folder[:]...)}
	m.signedFields(&c)
	return c.out
}
