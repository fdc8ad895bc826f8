package tree

import (
	"bytes"
	"slices"
	"testing"

	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
)

func FuzzJournalRecordHasOneEncoding(f *testing.F) {
	file := shard.Entry{Name: "f", Kind: shard.KindFile, Content: shard.Chunk(digest.Hash{1}, 9)}
	f.Add(encodeRecord(nil, store.Mark{}, []op{
		{code: opRoot}, {code: opNote, data: []byte("note")}, {code: opRow, data: []byte{1}}, {code: opSynced, size: 3},
		{code: opPut, path: "d/f", entry: file}, {code: opLink, path: "d/f", to: "g"}, {code: opRename, path: "g", to: "h"},
		{code: opDraft, path: "h", entry: file, size: 9, pieces: []piece{whole(file.Content)}},
	}))
	f.Fuzz(func(t *testing.T, data []byte) {
		rec, err := decodeRecord(data)
		if err != nil {
			return
		}
		once := encodeRecord(nil, rec.mark, rec.ops)
		if rec, err = decodeRecord(once); err != nil || !bytes.Equal(encodeRecord(nil, rec.mark, rec.ops), once) {
			t.Fatalf("%x does not come back as it was written: %v", once, err)
		}
	})
}

func FuzzLocalRowRoundTrips(f *testing.F) {
	f.Add((&row{local: local{ino: 7, setID: 0o4000, placed: true}, name: "f", links: []ident.Node{{1}, {2}}}).encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if r := decodeRow(data); r != nil {
			if again := decodeRow(r.encode()); again == nil || again.local != r.local || !slices.Equal(again.links, r.links) {
				t.Fatalf("%+v comes back as %+v", r, again)
			}
		}
	})
}
