package binenc

import (
	"bytes"
	"encoding/binary"
	"math"
	"net/netip"
	"testing"
)

func TestBadFieldsFailAndGiveZero(t *testing.T) {
	number := func(r *Reader) int { return int(r.Uvarint(200)) }
	text := func(r *Reader) int { return len(r.Bytes(2)) }
	for input, read := range map[string]func(*Reader) int{
		"": number, "\x81": number, "\x81\x00": number, "\xc9\x01": number,
		"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x02": number,
		"\x02a": text, "\x03abc": text,
		"\x02abc": func(r *Reader) int { return r.Count(2) },
	} {
		r := NewReader([]byte(input))
		if n := read(r); n != 0 || r.Err() == nil || r.Byte() != 0 {
			t.Errorf("%x gave %d, %v", input, n, r.Err())
		}
	}
	if NewReader([]byte{0}).End() == nil {
		t.Error("a byte was left over unnoticed")
	}
}

func FuzzFieldsHaveOneEncoding(f *testing.F) {
	encode := func(n int64, b bool, s string, a netip.AddrPort) []byte {
		return AppendAddr(AppendBytes(AppendBool(binary.AppendVarint(nil, n), b), s), a)
	}
	seed := encode(math.MinInt64, true, "text", netip.MustParseAddrPort("[::1]:80"))
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		r := NewReader(data)
		again := encode(r.Varint(), r.Bool(), r.String(16), r.Addr())
		if (r.End() == nil || bytes.Equal(data, seed)) && !bytes.Equal(again, data) {
			t.Fatalf("%x was read as %x, %v", data, again, r.Err())
		}
	})
}
