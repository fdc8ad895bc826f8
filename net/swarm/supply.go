package swarm

import (
	"errors"
	"slices"

	"github.com/zeebo/blake3"

	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/xorb"
)

// codeUnreadable is the error code for a chunk that is stored but damaged.
const codeUnreadable = 1

func kindOf(metadata bool) store.Kind {
	if metadata {
		return store.Metadata
	}
	return store.Content
}

// packed answers with a chunk as it is stored, and gets it first if asked to.
func (s *session) packed(m *utxet.PackedRequest) {
	f := s.folder
	send := func() bool {
		// The store's bytes are only borrowed, and the lock may be held over a write.
		s.mu.Lock()
		defer s.mu.Unlock()
		return f.Scope.ReadPacked(m.Hash, func(c xorb.Chunk) {
			s.out = utxet.AppendFrame(s.out, s.hello.Channel, &utxet.PackedResponse{Header: m.Header, Size: uint32(c.Size), Compressed: c.Compressed, Payload: c.Payload})
		}) == nil
	}
	missing := &utxet.ChunkNotFound{Header: m.Header, Hash: m.Hash}
	switch {
	case send():
		if !m.Metadata {
			f.served.add(s.device, m.Hash)
		}
	case !m.PassOn:
		s.queue(missing)
	default:
		s.later(s.passing, func() {
			want := store.Want{Hashes: []digest.Hash{m.Hash}, Kind: kindOf(m.Metadata)}
			if f.fetcher.fetch(s.ctx, want, &s.hello.Peer) != nil || !send() {
				s.queue(missing)
			}
		})
	}
}

// plain answers with what answer makes of a verified chunk.
func (s *session) plain(header utxet.Header, h digest.Hash, answer func([]byte) utxet.Message) {
	switch data, err := s.folder.Scope.Read(h, nil); {
	case err == nil:
		s.queue(answer(data))
	case errors.Is(err, store.ErrMissing) && !errors.Is(err, store.ErrDamaged):
		s.queue(&utxet.ChunkNotFound{Header: header, Hash: h})
	default:
		s.queue(&utxet.ChunkError{Header: header, Hash: h, Code: codeUnreadable, Text: "the stored chunk cannot be read"})
	}
}

// prove returns the proof that prover holds data. It names the folder and both
// devices, so that a member cannot have another device answer in its place.
func (f *Folder) prove(asker, prover ident.Device, nonce [32]byte, data []byte) (mac [32]byte) {
	var key [32]byte
	blake3.DeriveKey("xetfs proof of possession 1", slices.Concat(f.ID[:], asker[:], prover[:], nonce[:]), key[:])
	h, _ := blake3.NewKeyed(key[:]) // the key has the right length
	_, _ = h.Write(data)
	h.Sum(mac[:0])
	return mac
}

// hold answers which chunks are safely here.
func (s *session) hold(m *utxet.HoldRequest) utxet.Message {
	f := s.folder
	if _, writer, _ := f.standing(s.device); m.Fetch && writer {
		_ = f.Fetch(s.ctx, store.Want{Hashes: m.Hashes, Kind: kindOf(m.Metadata), Background: true}) // the answer says what came
	}
	held := make([]bool, len(m.Hashes))
	var err error
	for i, h := range m.Hashes {
		if !m.Leaving && !m.Custody {
			info, _ := f.Scope.Stat(h)
			held[i] = info.Here
		} else if held[i] = f.Scope.Vouch(h, m.Custody); m.Leaving {
			err = errors.Join(err, f.Scope.ClearWitness(h, store.WitnessOf(s.device)))
		}
	}
	if _, syncErr := f.Scope.Sync(); errors.Join(err, syncErr) != nil {
		return &utxet.Refusal{Header: m.Header, Text: "its store cannot be written"}
	}
	return &utxet.Held{Header: m.Header, Held: held}
}
