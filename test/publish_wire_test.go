package test

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	encoding "encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/zeebo/blake3"
)

// This file is a client written from docs/protocol.md, docs/public-protocol.md and
// docs/formats.md. It uses no code of xetfs, and the 14 specified messages alone.

// bvalue is a bencoded value, with the bytes that it was read from.
type bvalue struct {
	raw    []byte
	number int64
	text   []byte
	list   []bvalue
	dict   map[string]bvalue
}

func bdecode(data []byte) (v bvalue) {
	n := 1
	switch data[0] {
	case 'i':
		n = bytes.IndexByte(data, 'e') + 1
		v.number, _ = strconv.ParseInt(string(data[1:n-1]), 10, 64)
	case 'l', 'd':
		for ; data[n] != 'e'; n += len(v.list[len(v.list)-1].raw) {
			v.list = append(v.list, bdecode(data[n:]))
		}
		v.dict, n = make(map[string]bvalue), n+1
		for i := 0; data[0] == 'd' && i < len(v.list); i += 2 {
			v.dict[string(v.list[i].text)] = v.list[i+1]
		}
	default:
		colon := bytes.IndexByte(data, ':')
		length, _ := strconv.Atoi(string(data[:colon]))
		n = colon + 1 + length
		v.text = data[colon+1 : n]
	}
	v.raw = data[:n]
	return v
}

// plainPeer is one end of a connection.
type plainPeer struct {
	t      testing.TB
	conn   net.Conn
	in     *bufio.Reader
	id     []byte
	theirs byte // their id for ut_xet
	pex    []bvalue
	seen   map[string][]byte // the chunks that it has got
}

// Ids that differ from xetfs's own.
const plainXet, plainPex = 7, 9

func u32(n int) []byte { return encoding.BigEndian.AppendUint32(nil, uint32(n)) }

// shakeHands fails if the other side hangs up.
func shakeHands(t testing.TB, conn net.Conn, id []byte) (*plainPeer, error) {
	p := &plainPeer{t: t, conn: conn, in: bufio.NewReader(conn), id: id, seen: make(map[string][]byte)}
	_ = conn.SetDeadline(time.Now().Add(commandTime))
	name := fmt.Sprintf("-TEST00-%012d", time.Now().UnixNano()%1e12)
	_, _ = conn.Write(slices.Concat([]byte("\x13BitTorrent protocol\x00\x00\x00\x00\x00\x10\x00\x00"), id[:20], []byte(name)))
	reply := make([]byte, 68)
	if _, err := io.ReadFull(p.in, reply); err != nil {
		return nil, err
	} else if !bytes.Equal(reply[28:48], id[:20]) || reply[25]&0x10 == 0 {
		return nil, fmt.Errorf("the handshake is %q", reply)
	}
	p.write([]byte{15}) // "have none", which has to be skipped
	p.write([]byte{20, 0}, fmt.Appendf(nil, "d1:md6:ut_pexi%de6:ut_xeti%deee", plainPex, plainXet))
	hello, err := p.read(0)
	if err == nil {
		p.theirs = byte(bdecode(hello).dict["m"].dict["ut_xet"].number)
	}
	return p, err
}

func dialPlain(t testing.TB, addr, hexID string) (*plainPeer, error) {
	conn, err := net.Dial("tcp", addr)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	id, err := hex.DecodeString(hexID)
	must(t, err)
	return shakeHands(t, conn, id)
}

func (p *plainPeer) write(parts ...[]byte) {
	body := slices.Concat(parts...)
	_, _ = p.conn.Write(append(u32(len(body)), body...)) // the next read fails too
}

func (p *plainPeer) send(kind byte, fields ...[]byte) {
	p.write([]byte{20, p.theirs, kind}, slices.Concat(fields...))
}

// read returns the next payload of an extension.
func (p *plainPeer) read(extension byte) ([]byte, error) {
	for {
		var length uint32
		err := encoding.Read(p.in, encoding.BigEndian, &length)
		body := make([]byte, length)
		if err == nil {
			_, err = io.ReadFull(p.in, body)
		}
		switch {
		case err != nil:
			return nil, err
		case length < 2 || body[0] != 20:
		case body[1] == extension:
			return body[2:], nil
		case body[1] == plainPex:
			p.pex = append(p.pex, bdecode(body[2:]))
		}
	}
}

// await returns the next message of one of kinds.
func (p *plainPeer) await(kinds ...byte) (kind byte, fields []byte) {
	p.t.Helper()
	for {
		payload, err := p.read(plainXet)
		if must(p.t, err); slices.Contains(kinds, payload[0]) {
			return payload[0], payload[1:]
		}
	}
}

func (p *plainPeer) folder() []byte { return append(hex.AppendEncode(nil, p.id), 0) }

// about asks about the folder, and returns what follows its name in the answer.
func (p *plainPeer) about(request byte, field []byte, answers ...byte) (byte, []byte) {
	p.t.Helper()
	p.send(request, p.folder(), field)
	kind, fields := p.await(answers...)
	rest, named := bytes.CutPrefix(fields, p.folder())
	if !named {
		p.t.Fatalf("the answer %#x names another folder: %q", kind, fields)
	}
	return kind, rest
}

func (p *plainPeer) version() string {
	_, ref := p.about(0x10, nil, 0x11)
	return string(ref)
}

// chunk returns the kind of the answer, and the bytes of a CHUNK_RESPONSE.
func (p *plainPeer) chunk(hash []byte) (byte, []byte) {
	p.t.Helper()
	p.send(0x01, u32(77), hash)
	kind, fields := p.await(0x02, 0x03, 0x04)
	if !bytes.HasPrefix(fields, append(u32(77), hash...)) {
		p.t.Fatalf("the answer %#x is for another request", kind)
	} else if kind != 0x02 {
		return kind, nil
	}
	if sum := blake3.Sum256(fields[40:]); !bytes.Equal(sum[:], hash) || !bytes.Equal(fields[36:40], u32(len(fields)-40)) {
		p.t.Fatalf("the chunk %x is wrong", hash)
	}
	p.seen[string(hash)] = fields[40:]
	return kind, fields[40:]
}

// tonic fetches the .tonic, checks it against the id, and returns its xet dictionary.
func (p *plainPeer) tonic() (file []byte, xet map[string]bvalue) {
	p.t.Helper()
	for piece, pieces := 0, 1; piece < pieces; piece++ {
		kind, rest := p.about(0x20, u32(piece), 0x21, 0x22)
		if kind != 0x21 || !bytes.Equal(rest[:4], u32(piece)) || !bytes.Equal(rest[8:12], u32(len(rest)-12)) {
			p.t.Fatalf("piece %d: %#x %.40q", piece, kind, rest)
		}
		file, pieces = append(file, rest[12:]...), int(encoding.BigEndian.Uint32(rest[4:]))
	}
	xet = bdecode(file).dict["xet"].dict
	listing := sha256.New()
	for _, key := range []string{"allowlist_hash", "chunk_hashes", "file_tree", "files", "git_ref", "sync_mode", "version"} {
		listing.Write(fmt.Appendf(nil, "%d:%s%s", len(key), key, xet[key].raw))
	}
	signed := slices.Concat([]byte("xetfs tonic 1\n"), xet["about"].raw)
	if !ed25519.Verify(p.id, signed, xet["about_signature"].text) || !bytes.Equal(listing.Sum(nil), xet["about"].dict["listing_sha256"].text) {
		p.t.Fatal("the .tonic is not the one that the link's owner signed")
	}
	return file, xet
}

// download returns every file's bytes, by path.
func (p *plainPeer) download(xet map[string]bvalue) map[string]string {
	p.t.Helper()
	files := make(map[string]string)
	for _, f := range xet["files"].list {
		var data []byte
		for i, hash := range f.dict["chunk_hashes"].list {
			part := make([]byte, f.dict["chunk_lengths"].list[i].number)
			if !bytes.Equal(hash.text, make([]byte, 32)) {
				_, part = p.chunk(hash.text)
			}
			data = append(data, part...)
		}
		files[string(f.dict["path"].text)] = string(data)
	}
	return files
}

func TestAClientWithTheSpecifiedMessagesAloneDownloadsAFolder(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").mount()
	a.write("big", noise(1, 6<<20))
	a.put("d/small", "text")
	a.put("empty", "")
	a.sh("echo start >sparse; truncate -s 1M sparse; echo end >>sparse")
	pub := a.publish()
	p, err := dialPlain(t, pub.addr(), pub.ID)
	must(t, err)

	file, xet := p.tonic()
	if got := p.download(xet); !maps.Equal(got, a.files()) || len(file) <= 16<<10 || p.version() != string(xet["git_ref"].text) {
		t.Fatalf("got %v from a .tonic of %d bytes", slices.Collect(maps.Keys(got)), len(file))
	}
	if _, mode := p.about(0x13, nil, 0x14); !bytes.Equal(mode, []byte{0}) {
		t.Errorf("the mode is %v, not designated", mode)
	}
	if kind, rest := p.about(0x20, u32(1000), 0x21, 0x22); kind != 0x22 || !bytes.Equal(rest, u32(1000)) {
		t.Errorf("a piece beyond the end gives %#x", kind)
	}
	first, absent := xet["chunk_hashes"].list[0].text, noise(9, 32)
	if kind, _ := p.chunk(absent); kind != 0x03 {
		t.Errorf("an unknown chunk gives %#x", kind)
	}
	p.send(0x30, u32(64<<10))
	_, filter := p.await(0x31)
	has := func(hash []byte) bool {
		for i := range encoding.BigEndian.Uint32(filter[4:]) {
			if bit := encoding.BigEndian.Uint32(hash[4*i:]) % (8 * encoding.BigEndian.Uint32(filter)); filter[8+bit/8]>>(bit%8)&1 == 0 {
				return false
			}
		}
		return true
	}
	if len(filter) != 8+64<<10 || !has(first) || has(absent) {
		t.Errorf("the Bloom filter of %d bytes is wrong", len(filter))
	}

	a.put("d/small", "changed")
	a.sync()
	for old := xet["git_ref"].text; ; {
		if _, notice := p.await(0x12); len(notice) != len(p.folder())+48 {
			t.Fatalf("the notice is %q", notice)
		} else if !bytes.Contains(notice, old) {
			break
		}
	}
	if _, xet = p.tonic(); p.download(xet)["d/small"] != "changed" {
		t.Error("the later version did not arrive")
	}

	// A second peer hears of the first's sampled chunks, and can come for one alone.
	eventually(t, "a sampled chunk in ut_pex", func() bool {
		q, err := dialPlain(t, pub.addr(), pub.ID)
		must(t, err)
		defer func() { _ = q.conn.Close() }()
		return q.version() != "" && len(q.pex) > 0 && bytes.Contains(q.pex[0].dict["chunks_added"].text, first)
	})
	guest, err := dialPlain(t, pub.addr(), hex.EncodeToString(first))
	must(t, err)
	if guest.id = p.id; guest.version() != strings.Repeat("\x00", 40) {
		t.Error("a peer that came for a chunk was told the folder's version")
	} else if kind, _ := guest.chunk(first); kind != 0x02 {
		t.Errorf("a sampled chunk gives %#x", kind)
	}
}

func TestNothingPrivateIsServedOnThePlainWire(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "secret-laptop").mount()
	other := *a
	other.dir += "-private"
	other.mount().put("f", "in another folder")
	a.put("f", "an earlier version")
	a.sync()
	a.put("f", "public")
	a.put("sub/.git/config", "in a repository")
	a.sh("setfattr -n user.origin -v secret-url f")
	pub := a.publish()

	for _, private := range []*device{a, &other} {
		if _, err := dialPlain(t, pub.addr(), private.status().ID); err == nil {
			t.Errorf("%s answers a plain handshake", private.dir)
		}
	}
	p, err := dialPlain(t, pub.addr(), pub.ID)
	must(t, err)
	for text, want := range map[string]byte{"public": 0x02, "an earlier version": 0x03, "in another folder": 0x03, "in a repository": 0x03} {
		sum := blake3.Sum256([]byte(text))
		if kind, _ := p.chunk(sum[:]); kind != want {
			t.Errorf("%q gives %#x", text, kind)
		}
	}
	file, xet := p.tonic()
	// A directory's entry ends with its top shard's hash and four counts, here of one byte each.
	root := xet["about"].dict["root_shard"].text
	_, directory := p.chunk(root[len(root)-36:][:32])
	if all := string(file) + string(directory); directory == nil || strings.Contains(all, "secret") || strings.Contains(all, ".git") || strings.Contains(all, a.status().Head) {
		t.Errorf("the publication tells too much: %q", all)
	}
}

func TestADamagedChunkIsAnErrorOnThePlainWire(t *testing.T) {
	t.Parallel()
	a, data := newDevice(t, "a").fast().mount(), noise(2, 4000)
	a.write("f", data)
	a.write("filler", noise(3, 1<<20)) // so that the xorb is in a log, which has no checksum of its own
	pub := a.publish()
	a.run("stop")
	a.rot(data[100:164])
	p, err := dialPlain(t, a.mount().publish().addr(), pub.ID)
	must(t, err)
	sum := blake3.Sum256(data)
	if kind, _ := p.chunk(sum[:]); kind != 0x04 {
		t.Fatalf("it gives %#x", kind)
	}
}

// servePlain answers for the folder hexID with a .tonic and chunks, and returns its address.
func servePlain(t testing.TB, hexID string, file []byte, chunk func(hash []byte) []byte) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	id, _ := hex.DecodeString(hexID)
	answer := func(p *plainPeer, m []byte) {
		switch m[0] {
		case 0x01:
			if data := chunk(m[5:]); data != nil {
				p.send(0x02, m[1:], u32(len(data)), data)
			} else {
				p.send(0x03, m[1:])
			}
		case 0x10:
			p.send(0x11, m[1:], bdecode(file).dict["xet"].dict["git_ref"].text)
		case 0x20:
			piece := file[:min(len(file), 16<<10)]
			p.send(0x21, m[1:], u32((len(file)-1)>>14+1), u32(len(piece)), piece)
		}
	}
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go func() {
				defer func() { _ = conn.Close() }()
				for p, err := shakeHands(t, conn, id); err == nil; {
					var m []byte
					if m, err = p.read(plainXet); err == nil {
						answer(p, m)
					}
				}
			}()
		}
	}()
	return l.Addr().String()
}
