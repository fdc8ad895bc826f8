package bittorrent

import (
	"fmt"

	"github.com/anacrolix/torrent/bencode"
	"github.com/anacrolix/torrent/metainfo"
)

// outline returns the info dictionary that the client gets in place of the torrent's
// own: the same pieces, with no names and no empty files.
//
// The client takes a dictionary that does not match the info hash, and then knows no
// version 2 hash. So it treats no connection as version 2 and asks no peer for hashes,
// which it gets wrong, or panics over, when a file of one piece precedes a larger one.
func (m *Metainfo) outline() []byte {
	info := infoDict{Name: "outline", PieceLength: m.pieceLength, Pieces: m.v1}
	if m.v2 == nil {
		info.Length = m.v1Size
		return bencode.MustMarshal(info)
	}
	if m.v1 == nil {
		// The client panics over a piece that has no hash. SelfHash answers to zeros.
		info.Pieces = make([]byte, len(m.v2)*metainfo.HashSize)
	}
	tree := make(map[string]map[string]metainfo.FileTreeFile, len(m.roots))
	for i, f := range m.roots {
		tree[fmt.Sprintf("%08d", i)] = map[string]metainfo.FileTreeFile{"": f}
	}
	info.MetaVersion, info.Tree = 2, bencode.MustMarshal(tree)
	return bencode.MustMarshal(info)
}

// wireLength returns how much of a piece peers send. Of a version 2 piece, that is no padding.
func (m *Metainfo) wireLength(piece int) int64 {
	if m.v2 != nil {
		return m.dataIn(piece)
	}
	span := m.span(piece, piece+1)
	return span.To - span.From
}

// dataIn returns how many bytes of the files a piece has.
func (m *Metainfo) dataIn(piece int) (n int64) {
	_ = m.eachPart(m.span(piece, piece+1), func(_ *TorrentFile, r Range) error { n += r.To - r.From; return nil })
	return n
}
