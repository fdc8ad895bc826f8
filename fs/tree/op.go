package tree

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/xetfs/xetfs/internal/binenc"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
)

// opcode says what an op is. Its values are stored.
type opcode uint8

const (
	opPut opcode = iota + 1 // makes or updates the node at path
	opRemove
	opRename
	opExchange
	opLink
	opDraft // a put whose content is still in pieces
	opRoot  // starts a checkpoint: the tree is now this root shard
	opRow   // a row of local state, as of that checkpoint
	opNote
	opSynced // so many of the journal's records were durable, with all that they refer to
)

// opFlags are stored too.
type opFlags uint8

const (
	flagUnsynced     opFlags = 1 << iota // the name that the op makes or removes
	flagBackUnsynced                     // the other name of an exchange
	flagPrivate                          // the content of a put
	allFlags         = 1<<iota - 1
)

func flagIf(set bool, flag opFlags) opFlags {
	if set {
		return flag
	}
	return 0
}

// op is one step of the journal. A record is a store.Mark and one or more ops.
type op struct {
	code     opcode
	flags    opFlags
	path, to string
	at       shard.Time // the new mtime of the directories that it changes
	id       ident.Node
	entry    shard.Entry
	local    local
	pieces   []piece
	size     int64       // of a draft, or the count of opSynced
	root     digest.Hash // of the synced top
	whole    digest.Hash // of the top with the unsynced entries
	data     []byte      // of a row or a note
}

// putOp returns the op that restores n, as it was last saved, under the name l.
func (n *node) putOp(l link) op {
	o := op{code: opPut, path: l.path(), entry: n.entryAs(l), local: n.local, flags: flagIf(l.unsynced, flagUnsynced) | flagIf(n.private, flagPrivate)}
	if l.parent != nil {
		o.at = l.parent.entry.MTime
	}
	if n.work != nil && n.work.saved != nil {
		s := n.work.saved
		if o.entry.MTime = s.mtime; s.settled {
			s.fill(&o.entry)
		} else {
			o.code, o.pieces, o.size = opDraft, s.pieces, s.size
		}
	}
	return o
}

func (o *op) append(dst []byte) []byte {
	dst = append(dst, byte(o.code))
	switch o.code {
	case opRoot:
		return append(append(dst, o.root[:]...), o.whole[:]...)
	case opRow:
		return binenc.AppendBytes(append(dst, o.id[:]...), o.data)
	case opNote:
		return binenc.AppendBytes(dst, o.data)
	case opSynced:
		return binary.AppendUvarint(dst, uint64(o.size))
	}
	dst = append(o.at.Append(binenc.AppendBytes(binenc.AppendBytes(dst, o.path), o.to)), byte(o.flags))
	switch o.code {
	case opLink:
		dst = append(dst, o.id[:]...)
	case opPut, opDraft:
		dst = o.local.append(o.entry.Append(dst))
	}
	if o.code == opDraft {
		dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(o.size)), uint64(len(o.pieces)))
		for _, p := range o.pieces {
			dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(p.off)), uint64(p.From))
			dst = p.Content.Append(binary.AppendUvarint(dst, uint64(p.To)))
		}
	}
	return dst
}

func readOp(r *binenc.Reader) (o op) {
	offset := func() int64 { return int64(r.Uvarint(shard.MaxFileSize)) }
	switch o.code = opcode(r.Byte()); o.code {
	case opRoot:
		r.Fill(o.root[:])
		r.Fill(o.whole[:])
	case opRow:
		r.Fill(o.id[:])
		fallthrough
	case opNote:
		o.data = r.Bytes(math.MaxInt32)
	case opSynced:
		o.size = offset()
	case opPut, opRemove, opRename, opExchange, opLink, opDraft:
		o.path, o.to, o.at = r.String(math.MaxInt32), r.String(math.MaxInt32), shard.ReadTime(r)
		o.flags = opFlags(r.Uvarint(allFlags))
	default:
		r.Fail(errors.New("it needs a newer xetfs"))
	}
	switch o.code {
	case opLink:
		r.Fill(o.id[:])
	case opPut, opDraft:
		o.entry, o.local = shard.ReadEntry(r), readLocal(r)
	}
	if o.code == opDraft {
		o.size, o.pieces = offset(), make([]piece, r.Count(4))
		for i := range o.pieces {
			p := &o.pieces[i]
			p.off, p.From, p.To, p.Content = offset(), offset(), offset(), shard.ReadContent(r)
		}
	}
	return o
}
