package utxet

import (
	"github.com/xetfs/xetfs/store/digest"
)

const (
	maxChunk = 128 << 10
	// PieceSize is the length of each piece of a folder's metadata but the last.
	PieceSize = 16 << 10
	// MaxBloom bounds a Bloom filter's bytes.
	MaxBloom = 1 << 20
)

// Ref is a git ref: a SHA-1 in hex, or all zeros for none.
type Ref [40]byte

// ChunkRequest asks for a chunk.
type ChunkRequest struct {
	Header
	Hash digest.Hash
}

// ChunkResponse gives a chunk's plain bytes.
type ChunkResponse struct {
	Header
	Hash digest.Hash
	Data []byte
}

// ChunkNotFound says that the sender lacks a chunk, or will not give it.
type ChunkNotFound struct {
	Header
	Hash digest.Hash
}

// ChunkError says that the sender could not read a chunk.
type ChunkError struct {
	Header
	Hash digest.Hash
	Code uint32
	Text string
}

// VersionRequest asks which version a peer shows.
type VersionRequest struct{ Folder string }

// VersionResponse answers a VersionRequest.
type VersionResponse struct {
	Folder string
	Ref    Ref
}

// UpdateNotify announces a version.
type UpdateNotify struct {
	Folder string
	Ref    Ref
	Time   uint64 // in Unix seconds
}

// ModeRequest asks for a folder's sync mode.
type ModeRequest struct{ Folder string }

// Mode is a sync mode.
type Mode uint8

// The sync modes.
const (
	Designated Mode = iota
	BestEffort
	Broadcast
	Consensus
)

// ModeResponse answers a ModeRequest.
type ModeResponse struct {
	Folder string
	Mode   Mode
}

// MetadataRequest asks for a piece of a folder's .tonic file.
type MetadataRequest struct {
	Folder string
	Piece  uint32
}

// MetadataResponse gives such a piece.
type MetadataResponse struct {
	Folder        string
	Piece, Pieces uint32
	Data          []byte
}

// MetadataNotFound says that there is no such piece.
type MetadataNotFound struct {
	Folder string
	Piece  uint32
}

// BloomRequest asks for a Bloom filter of a peer's chunks, of about Size bytes.
type BloomRequest struct{ Size uint32 }

// BloomResponse gives that filter.
type BloomResponse struct {
	Hashes uint32
	Bits   []byte
}

// Type implements Message.
func (*ChunkRequest) Type() Type { return 0x01 }

// Type implements Message.
func (*ChunkResponse) Type() Type { return 0x02 }

// Type implements Message.
func (*ChunkNotFound) Type() Type { return 0x03 }

// Type implements Message.
func (*ChunkError) Type() Type { return 0x04 }

// Type implements Message.
func (*VersionRequest) Type() Type { return 0x10 }

// Type implements Message.
func (*VersionResponse) Type() Type { return 0x11 }

// Type implements Message.
func (*UpdateNotify) Type() Type { return 0x12 }

// Type implements Message.
func (*ModeRequest) Type() Type { return 0x13 }

// Type implements Message.
func (*ModeResponse) Type() Type { return 0x14 }

// Type implements Message.
func (*MetadataRequest) Type() Type { return 0x20 }

// Type implements Message.
func (*MetadataResponse) Type() Type { return 0x21 }

// Type implements Message.
func (*MetadataNotFound) Type() Type { return 0x22 }

// Type implements Message.
func (*BloomRequest) Type() Type { return 0x30 }

// Type implements Message.
func (*BloomResponse) Type() Type { return 0x31 }

func (m *ChunkRequest) fields(c *codec)     { c.raw(m.Hash[:]) }
func (m *ChunkResponse) fields(c *codec)    { c.raw(m.Hash[:]); c.blob(&m.Data, maxChunk) }
func (m *ChunkNotFound) fields(c *codec)    { c.raw(m.Hash[:]) }
func (m *ChunkError) fields(c *codec)       { c.raw(m.Hash[:]); u32(c, &m.Code); c.tail(&m.Text) }
func (m *VersionRequest) fields(c *codec)   { c.folder(&m.Folder) }
func (m *VersionResponse) fields(c *codec)  { c.folder(&m.Folder); c.raw(m.Ref[:]) }
func (m *UpdateNotify) fields(c *codec)     { c.folder(&m.Folder); c.raw(m.Ref[:]); c.u64(&m.Time) }
func (m *ModeRequest) fields(c *codec)      { c.folder(&m.Folder) }
func (m *ModeResponse) fields(c *codec)     { c.folder(&m.Folder); u8(c, &m.Mode) }
func (m *MetadataRequest) fields(c *codec)  { c.folder(&m.Folder); u32(c, &m.Piece) }
func (m *MetadataNotFound) fields(c *codec) { c.folder(&m.Folder); u32(c, &m.Piece) }
func (m *BloomRequest) fields(c *codec)     { u32(c, &m.Size) }

func (m *MetadataResponse) fields(c *codec) {
	c.folder(&m.Folder)
	u32(c, &m.Piece)
	u32(c, &m.Pieces)
	c.blob(&m.Data, PieceSize)
}

func (m *BloomResponse) fields(c *codec) {
	n := c.length(len(m.Bits), MaxBloom)
	u32(c, &m.Hashes)
	c.body(&m.Bits, n)
}
