package utxet

import (
	"errors"

	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
)

// CodeUnreadable is the error code for a chunk that is stored but damaged.
const CodeUnreadable = 1

// Holder is what the specification's requests ask about, on any transport.
type Holder interface {
	// Chunk returns verified bytes, as store.Scope.Read does.
	Chunk(h digest.Hash) ([]byte, error)
	// Version returns the zero Ref if folder is not the holder's.
	Version(folder string) Ref
	Mode() Mode
	// Piece returns a piece of the folder's .tonic file and the number of
	// pieces, or nil.
	Piece(folder string, piece uint32) (data []byte, pieces uint32)
	// Bloom returns a filter of the holder's chunks, of about size bytes.
	Bloom(size uint32) *BloomResponse
}

// Answer returns the answer to one of the specification's requests, and nil for any
// other message.
func Answer(from Holder, request Message) Message {
	switch m := request.(type) {
	case *ChunkRequest:
		data, err := from.Chunk(m.Hash)
		if err != nil {
			return NoChunk(m.Header, m.Hash, err)
		}
		return &ChunkResponse{Header: m.Header, Hash: m.Hash, Data: data}
	case *VersionRequest:
		return &VersionResponse{Folder: m.Folder, Ref: from.Version(m.Folder)}
	case *ModeRequest:
		return &ModeResponse{Folder: m.Folder, Mode: from.Mode()}
	case *MetadataRequest:
		data, pieces := from.Piece(m.Folder, m.Piece)
		if data == nil {
			return &MetadataNotFound{Folder: m.Folder, Piece: m.Piece}
		}
		return &MetadataResponse{Folder: m.Folder, Piece: m.Piece, Pieces: pieces, Data: data}
	case *BloomRequest:
		return from.Bloom(m.Size)
	}
	return nil
}

// NoChunk returns the answer to a request for a chunk whose read failed with err.
func NoChunk(header Header, h digest.Hash, err error) Message {
	if errors.Is(err, store.ErrMissing) && !errors.Is(err, store.ErrDamaged) {
		return &ChunkNotFound{Header: header, Hash: h}
	}
	return &ChunkError{Header: header, Hash: h, Code: CodeUnreadable, Text: "the stored chunk cannot be read"}
}
