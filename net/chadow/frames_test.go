package chadow

import (
	"bufio"
	"bytes"
	"crypto/sha1"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
	"time"
)

const (
	idText    = "0123456789abcdefghij"
	chainText = idText + "\x00\x00\x00\x00\x00\x00\x00\x07\xff\xff\xff\xff\xff\xff\xff\xfe"
	dateText  = "\x00\x00\x00\x00\x62\x1f\x83\x43"
	addrText  = "\xc0\x00\x02\x01\x1c\xe8"
	codexText = "\x00\x00\x00\x01c\x00\x00\x40\x00\x00\x00\x00\x02\x00\x00\x00\x02" + idText + idText +
		"\x00\x00\x00\x01e\x00\x00\x00\x01/\x00\x00\x00\x00\x00\x00\x00\x00" +
		"\x00\x00\x00\x01f\x00\x00\x00\x04/a/b\x00\x00\x00\x00\x00\x00\x40\x01"
)

var (
	someID    = CodexID([]byte(idText))
	someChain = chainID{downloadID{someID, 7}, -2}
	someAddr  = netip.MustParseAddrPort("192.0.2.1:7400")
)

const someDate = 1646232387

type golden struct {
	frame frame
	wire  string
}

var toDirectory = []golden{
	{&register{"né"}, "\x01\x00\x00\x00\x03né"},
	{new(bare(opDiscovery)), "\x02"},
	{&yell{someDate, "hi"}, "\x04" + dateText + "\x00\x00\x00\x02hi"},
	{&whisper{"bo", yell{someDate, "hi"}}, "\x05\x00\x00\x00\x02bo" + dateText + "\x00\x00\x00\x02hi"},
	{&propose{someID}, "\x06" + idText},
	{&request{someID}, "\x07" + idText},
	{&announce{someID, completed, true, 5}, "\x08" + idText + "\x02\x01\x00\x00\x00\x05"},
	{&announceProxy{true}, "\x09\x01"},
	{&search{"My", int(Before), 5, someDate}, "\x0a\x00\x00\x00\x02My\x00\x00\x00\x02\x00\x00\x00\x05" + dateText},
	{&proxyOpen{anonymize{someChain, 2}}, "\x16" + chainText + "\x00\x00\x00\x02"},
	{&anonymize{someChain, 0}, "\x17" + chainText + "\x00\x00\x00\x00"},
	{&disconnect{someChain}, "\x18" + chainText},
	{&listen{7400}, "\x19\x1c\xe8"},
}

const countsText = "\x00\x00\x00\x01\x00\x00\x00\x02\x00\x00\x00\x0a"

var toClient = []golden{
	{&errorFrame{"no"}, "\x00\x00\x00\x00\x02no"},
	{&register{"bo"}, "\x01\x00\x00\x00\x02bo"},
	{&users{[]string{"morpheus", "trinity"}}, "\x02\x00\x00\x00\x08morpheus\x00\x00\x00\x07trinity\x00\x00\x00\x00"},
	{&event{true, "bo"}, "\x03\x01\x00\x00\x00\x02bo"},
	{&codexFrame{[]byte(codexText)}, "\x07" + codexText},
	{&announced{someID, 1, 2, 10, []netip.AddrPort{someAddr}, nil, false}, "\x08" + idText + countsText + "\x00\x00\x00\x01" + addrText},
	{&announced{someID, 1, 2, 10, nil, []netip.AddrPort{someAddr}, true}, "\x08" + idText + countsText + "\x00\x00\x00\x00\x00\x00\x00\x01" + addrText},
	{&results{[]Result{{"c", someID, time.Unix(someDate, 0).UTC(), 1, 2}}}, "\x0a\x00\x00\x00\x01\x00\x00\x00\x01c" + idText + dateText + countsText[:8]},
	{&nextLink{someChain, true, someAddr}, "\x17" + chainText + "\x01" + addrText},
	{&nextLink{chainID: someChain}, "\x17" + chainText + "\x00\x00\x00\x00\x00\x00\x00"},
}

func byteByByte(wire string) *bufio.Reader {
	return bufio.NewReader(iotest.OneByteReader(strings.NewReader(wire)))
}

func TestEveryFrameHasItsBytes(t *testing.T) {
	check := func(g golden, blank func(opcode) frame) {
		if got := encode(g.frame); string(got) != g.wire {
			t.Errorf("%T is %q, not %q", g.frame, got, g.wire)
		}
		in := byteByByte(g.wire + "!")
		got, err := decode(in, blank)
		if next, _ := in.ReadByte(); err != nil || !reflect.DeepEqual(got, g.frame) || next != '!' {
			t.Errorf("%q reads as %+v, %v", g.wire, got, err)
		}
		for n := range len(g.wire) {
			if _, err := decode(byteByByte(g.wire[:n]), blank); err == nil {
				t.Errorf("%d bytes of %T were taken for all of it", n, g.frame)
			}
		}
	}
	for _, g := range toDirectory {
		check(g, fromClient)
	}
	for _, g := range toClient {
		a, _ := g.frame.(*announced)
		check(g, func(op opcode) frame { return fromDirectory(op, a != nil && a.hidden) })
	}
	check(golden{&handshake{someID}, "\x0b" + idText}, opening)
}

var peerFrames = map[string]message{
	"\x00\x00\x00\x01\x0c":                         {op: opKeepAlive},
	"\x00\x00\x00\x01\x0d":                         {op: opChoke},
	"\x00\x00\x00\x01\x0e":                         {op: opUnchoke},
	"\x00\x00\x00\x01\x0f":                         {op: opInterested},
	"\x00\x00\x00\x01\x10":                         {op: opNotInterested},
	"\x00\x00\x00\x07\x11\x00\x00\x00\x02\x80\x40": {opHave, block{length: 2}, []byte{0x80, 0x40}},
	"\x00\x00\x00\x0d\x12\x00\x00\x00\x01\x00\x00\x00\x02\x00\x00\x40\x00": {op: opNeedBlock, block: block{1, 2, 1 << 14}},
	"\x00\x00\x00\x0d\x13\x00\x00\x00\x01\x00\x00\x00\x02\x00\x00\x40\x00": {op: opCancel, block: block{1, 2, 1 << 14}},
	"\x00\x00\x00\x0c\x14\x00\x00\x00\x01\x00\x00\x00\x02abc":              {opHereBlock, block{1, 2, 3}, []byte("abc")},
	"\x00\x00\x00\x05\x15\x00\x00\x00\x09":                                 {op: opNewChunk, block: block{chunk: 9}},
}

func readMessage(in *bufio.Reader) (message, error) {
	sized, err := readSized(in, nil, maxRelayed)
	if err != nil {
		return message{}, err
	}
	return parseMessage(sized)
}

func TestEveryPeerFrameHasItsBytes(t *testing.T) {
	for wire, m := range peerFrames {
		got, err := readMessage(byteByByte(wire))
		if string(m.append(nil)) != wire || err != nil || got.op != m.op || got.block != m.block || !bytes.Equal(got.data, m.data) {
			t.Errorf("%q is written as %q, and reads as %+v, %v", wire, m.append(nil), got, err)
		}
	}
	if b := bitfield(peerFrames["\x00\x00\x00\x07\x11\x00\x00\x00\x02\x80\x40"].data); !b.has(0) || !b.has(9) || b.count() != 2 {
		t.Error("the first chunk is not the top bit")
	}
	for _, wire := range []string{"\xff\xff\xff\xff", "\x7f\x00\x00\x00", "\x00\x00\x00\x00", "\x00\x00\x00\x01\x63", "\x00\x00\x00\x02\x0d\x00",
		"\x00\x00\x00\x05\x15\xff\xff\xff\xff", "\x00\x00\x00\x06\x11\x00\x00\x00\x02\x80"} {
		if _, err := readMessage(byteByByte(wire)); !errors.Is(err, errInvalid) {
			t.Errorf("%q: %v", wire, err)
		}
	}
}

func TestACodexHasItsBytes(t *testing.T) {
	x, err := NewCodex("c", minChunkLength, []File{{Path: "e"}, {Path: "a/b/f", Size: minChunkLength + 1}}, []Sum{Sum(someID), Sum(someID)})
	if err != nil || string(x.Raw) != codexText || x.ID != sha1.Sum([]byte(codexText)) {
		t.Fatalf("%+v, %v", x, err)
	}
	if file, offset, length := x.Locate(1); file != 1 || offset != minChunkLength || length != 1 {
		t.Errorf("the last chunk is %d bytes at %d of file %d", length, offset, file)
	}
}

func TestUnsoundCodexesAreRefused(t *testing.T) {
	const dir, name = "\x00\x00\x00\x04/a/b", "\x00\x00\x00\x01f"
	for why, change := range map[string][2]string{
		"climbing path":       {dir, "\x00\x00\x00\x05/a/.."},
		"empty component":     {dir, "\x00\x00\x00\x04//ab"},
		"NUL":                 {dir, "\x00\x00\x00\x04/a\x00b"},
		"slash in a name":     {name, "\x00\x00\x00\x03g/f"},
		"no name":             {name, "\x00\x00\x00\x00"},
		"path twice":          {name + dir, "\x00\x00\x00\x01e\x00\x00\x00\x00"},
		"file as a directory": {dir, "\x00\x00\x00\x04/e/b"},
		"too few hashes":      {"\x40\x01", "\x80\x01"},
		"negative size":       {dir + "\x00", dir + "\xff"},
		"odd chunk length":    {"c\x00\x00\x40\x00", "c\x00\x00\x40\x01"},
		"negative count":      {"\x40\x00\x00\x00\x00\x02", "\x40\x00\xff\xff\xff\xff"},
		"bytes at the end":    {"\x40\x01", "\x40\x01!"},
		"cut short":           {"\x40\x01", ""},
	} {
		if _, err := ParseCodex([]byte(strings.Replace(codexText, change[0], change[1], 1))); err == nil {
			t.Errorf("%s was accepted", why)
		}
	}
}

func TestLinksSurviveBeingPasted(t *testing.T) {
	want := Link{"example.org:7500", someID}
	if got, err := ParseLink(" “" + strings.ToUpper(want.String()[:30]) + "\r\n" + want.String()[30:] + "/” "); got != want || err != nil {
		t.Errorf("%v, %v", got, err)
	}
	for _, text := range []string{"chadow://example.org/" + someID.String(), "chadow://h:1/abc", "chadow://[::1]:1/" + someID.String(), "tonic?:xt="} {
		if _, err := ParseLink(text); err == nil {
			t.Errorf("%s was accepted", text)
		}
	}
}

func FuzzFrames(f *testing.F) {
	for _, g := range append(toClient, toDirectory...) {
		f.Add([]byte(g.wire))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		for _, blank := range []func(opcode) frame{fromClient, opening, func(op opcode) frame { return fromDirectory(op, true) }} {
			if got, err := decode(bufio.NewReader(bytes.NewReader(wire)), blank); err == nil {
				if again, err := decode(bufio.NewReader(bytes.NewReader(encode(got))), blank); err != nil || !reflect.DeepEqual(again, got) {
					t.Fatalf("%+v came back as %+v, %v", got, again, err)
				}
			}
		}
	})
}

func FuzzPeerFrames(f *testing.F) {
	for wire := range peerFrames {
		f.Add([]byte(wire))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		if m, err := readMessage(bufio.NewReader(bytes.NewReader(wire))); err == nil && !bytes.HasPrefix(wire, m.append(nil)) {
			t.Fatalf("%+v is written differently", m)
		}
	})
}

func FuzzStoredCodex(f *testing.F) {
	f.Add([]byte(archiveMagic + "\x01" + dateText + codexText))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := parseStored(data); err != nil {
			return
		}
		x, _ := ParseCodex(data[archiveHeader:])
		for chunk := range x.Sums {
			if file, _, length := x.Locate(chunk); length < 1 || strings.Contains("/"+x.Files[file].Path+"/", "/../") {
				t.Fatalf("chunk %d has %d bytes of %+v", chunk, length, x.Files[file])
			}
		}
	})
}

func FuzzLink(f *testing.F) {
	f.Add(Link{"example.org:7500", someID}.String())
	f.Fuzz(func(t *testing.T, text string) {
		if l, err := ParseLink(text); err == nil {
			if again, err := ParseLink(l.String()); again != l || err != nil {
				t.Fatalf("%v came back as %v, %v", l, again, err)
			}
		}
	})
}
