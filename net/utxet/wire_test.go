package utxet

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/xetfs/xetfs/store/ident"
)

const handshake = "\x13BitTorrent protocol\x00\x00\x00\x00\x00\x10\x00\x00" + refText

func framed(body string) string { return string(be.AppendUint32(nil, uint32(len(body)))) + body }

func readerOf(data string) *Reader { return NewReader(strings.NewReader(data), 64) }

func TestHandshakesHaveBitTorrentsBytes(t *testing.T) {
	h := Hello{Folder: ident.Folder(ref[:20]), Peer: PeerID(ref[20:]), Channel: 7, Allowlist: hash, Level: 1}
	want := handshake + framed("\x14\x00d14:allowlist_hash32:"+hashText+"1:md6:ut_xeti7ee5:xetfsi1ee")
	if got := h.Append(nil); string(got) != want {
		t.Errorf("%q, not %q", got, want)
	}
	if got, err := readerOf(want).Hello(); got != h || err != nil {
		t.Errorf("%+v, %v", got, err)
	}
	other := handshake + framed("\x14\x00d14:allowlist_hash1:x1:md6:ut_pexi1e6:ut_xeti3ee1:v5:othere")
	if got, err := readerOf(other).Hello(); got != (Hello{Folder: h.Folder, Peer: h.Peer, Channel: 3, Pex: 1}) || err != nil {
		t.Errorf("another program's: %+v, %v", got, err)
	}
}

func TestBadHandshakesAreRefused(t *testing.T) {
	good := framed("\x14\x00d1:md6:ut_xeti1eee")
	for why, data := range map[string]string{
		"other protocol": "x" + handshake[1:] + good,
		"no extensions":  strings.Replace(handshake, "\x10", "\x00", 1) + good,
		"other message":  handshake + framed("\x05\x00"),
		"too long":       handshake + "\x00\x00\x10\x01",
		"no ut_xet":      handshake + framed("\x14\x00d1:mdee"),
		"id too great":   handshake + framed("\x14\x00d1:md6:ut_xeti256eee"),
		"huge string":    handshake + framed("\x14\x00d1:v99999999999:e"),
	} {
		if _, err := readerOf(data).Hello(); !errors.Is(err, ErrInvalid) {
			t.Errorf("%s: %v", why, err)
		}
	}
}

func TestMessagesArriveAmongUnknownOnesByteByByte(t *testing.T) {
	want := append(everyMessage(), &ChunkResponse{Data: make([]byte, maxChunk)})
	var wire []byte
	for _, m := range want {
		wire = append(AppendKeepAlive(wire), framed("\x05bitfield")+framed("\x14\x01\xfe")+framed("\x14\x01")...)
		wire = AppendFrame(AppendFrame(wire, PexID+1, m), LocalID, m)
	}
	r := NewReader(iotest.OneByteReader(bytes.NewReader(wire)), 64)
	for len(want) > 0 {
		m, err := r.Next()
		if err != nil || m != nil && !reflect.DeepEqual(m, want[0]) {
			t.Fatalf("%+v, %v; want %+v", m, err, want[0])
		}
		if m != nil {
			want = want[1:]
		}
	}
	if _, err := r.Next(); !errors.Is(err, io.EOF) {
		t.Errorf("at the end: %v", err)
	}
}

func TestAnOverlongFrameIsRefusedBeforeItsBody(t *testing.T) {
	if _, err := readerOf(string(be.AppendUint32(nil, MaxMessage+1))).Next(); !errors.Is(err, ErrInvalid) {
		t.Error(err)
	}
}

func TestIdleMeansThatNoWholeMessageWaits(t *testing.T) {
	r := readerOf(framed("a") + framed("b") + framed("cut")[:5])
	for _, want := range []bool{false, true} {
		if _, err := r.Next(); err != nil || r.Idle() != want {
			t.Errorf("idle %t, %v", !want, err)
		}
	}
}

func FuzzWire(f *testing.F) {
	f.Add([]byte("d14:allowlist_hash32:"+hashText+"1:md6:ut_xeti1ee1:xld1:ai1eee5:xetfsi1ee"), AppendFrame(nil, LocalID, &Held{id, []bool{true}}))
	f.Fuzz(func(t *testing.T, dict, rest []byte) {
		r := readerOf(handshake + framed("\x14\x00"+string(dict)) + string(rest))
		h, err := r.Hello()
		if again, _ := readerOf(string(h.Append(nil))).Hello(); err == nil && again != h {
			t.Fatalf("%+v came back as %+v", h, again)
		}
		for err == nil {
			_, err = r.Next()
		}
		if !errors.Is(err, ErrInvalid) && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Fatal(err)
		}
	})
}
