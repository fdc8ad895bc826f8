package test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/xetfs/xetfs/net/utxet"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/sync/members"
)

const secretText = "for members only"

var secretHash = digest.BLAKE3.Sum([]byte(secretText))

// victim returns a device with a secret, and a check that it still serves an honest
// member, in bounded memory.
func victim(t *testing.T) (a *device, stillServes func()) {
	a = newDevice(t, "a").fast().configure(`fetch_timeout = "2s"`).mount()
	a.put("secret", secretText)
	a.sync()
	return a, func() {
		t.Helper()
		a.put("afterwards", "text")
		newDevice(t, "honest").join(a).await("afterwards", []byte("text"))
		kib, err := strconv.Atoi(a.sh(fmt.Sprintf("awk '/VmHWM/ {print $2}' /proc/%d/status", a.pid())))
		if err != nil || kib > 400<<10 {
			t.Errorf("the daemon's memory peaked at %d KiB (%v)", kib, err)
		}
	}
}

func TestAStrangerGetsNothing(t *testing.T) {
	t.Parallel()
	a, stillServes := victim(t)
	invite := a.invite()
	member, stranger := newImpostor(t, invite).join(), newImpostor(t, invite)
	folder := member.invite.Folder
	if got, ok := member.ask(folder, &utxet.ChunkRequest{Hash: secretHash}).(*utxet.ChunkResponse); !ok || string(got.Data) != secretText {
		t.Fatal("a member did not get the chunk, so the refusals would show nothing")
	}
	own, err := members.Found(stranger.key, "stranger", member.log.Traits())
	must(t, err)
	for _, request := range []utxet.Message{
		&utxet.ChunkRequest{Hash: secretHash}, &utxet.PackedRequest{Hash: secretHash}, &utxet.Challenge{Hash: secretHash},
		&utxet.StateRequest{}, &utxet.RecordsRequest{}, &utxet.CommitsRequest{Want: []ident.Git{member.head().ID}, Limit: 9},
		&utxet.HoldRequest{Hashes: []digest.Hash{secretHash}}, &utxet.VersionRequest{Folder: folder.String()},
		&utxet.Join{Name: "guess"}, &utxet.Join{Token: member.invite.Token, Name: "replay"},
		&utxet.Records{Records: member.log.Since(nil)}, &utxet.Records{Records: own.Since(nil)},
	} {
		if answer := stranger.ask(folder, request); answer != nil && answer.Type() != new(utxet.Refusal).Type() {
			t.Errorf("%T from a stranger was answered with %T", request, answer)
		}
	}
	if n := len(a.status().Peers); n != 1 {
		t.Errorf("%d members besides a", n)
	}
	stillServes()
}

func TestTheSpecifiedMessagesAreAnswered(t *testing.T) {
	t.Parallel()
	a, _ := victim(t)
	m := newImpostor(t, a.invite()).join()
	folder, id := m.invite.Folder, m.invite.Folder.String()
	for request, want := range map[utxet.Message]utxet.Message{
		&utxet.ChunkRequest{Header: utxet.Header{ID: 7}}: &utxet.ChunkNotFound{Header: utxet.Header{ID: 7}},
		&utxet.VersionRequest{Folder: id}:                &utxet.VersionResponse{Folder: id, Ref: utxet.Ref([]byte(a.status().Head))},
		&utxet.ModeRequest{Folder: id}:                   &utxet.ModeResponse{Folder: id, Mode: utxet.BestEffort},
		&utxet.MetadataRequest{Folder: id, Piece: 3}:     &utxet.MetadataNotFound{Folder: id, Piece: 3},
	} {
		if got := m.ask(folder, request); !reflect.DeepEqual(got, want) {
			t.Errorf("%T: got %+v", request, got)
		}
	}
}

func TestForgedAndMalformedVersionsAreRefused(t *testing.T) {
	t.Parallel()
	a, stillServes := victim(t)
	m, reader := newImpostor(t, a.invite()).join(), newImpostor(t, a.invite("--role", "reader")).join()
	m.log = reader.log
	_, outsider, _ := ed25519.GenerateKey(nil)
	evil := m.file("evil", "text")
	bomb := m.dir("a", evil)
	for range 40 {
		twin := bomb
		twin.Name = "b"
		bomb = m.dir("a", bomb, twin)
	}
	// A hash cannot name itself, so the nearest thing to a cycle is a branch that
	// leads to a shard of its own level.
	loop := m.dir("loop")
	loop.Listing, _ = m.Put(store.Metadata, (&shard.Dir{Level: 1, Branches: []shard.Branch{{Last: "z", Hash: m.dir("", evil).Listing}}}).Encode())
	loop.Listing, _ = m.Put(store.Metadata, (&shard.Dir{Level: 1, Branches: []shard.Branch{{Last: "z", Hash: loop.Listing}}}).Encode())
	head := a.status().Head
	for _, c := range []struct {
		why string
		raw []byte
	}{
		{"no member signed it", m.version(outsider, evil).Raw},
		{"signature is wrong", bytes.Replace(m.version(m.key, evil).Raw, []byte("Mischief"), []byte("Harmless"), 1)},
		{"may not write", m.version(reader.key, evil).Raw},
		{`".." is not a legal name`, m.version(m.key, m.file("..", "text")).Raw},
		{`"x/y" is not a legal name`, m.version(m.key, m.dir("d", m.file("x/y", "text"))).Raw},
		{"has .git at its top", m.version(m.key, m.dir(".git", m.file("config", "text"))).Raw},
		{"expand to", m.version(m.key, bomb).Raw},
		{"does not hold the names", m.version(m.key, loop).Raw},
		{"invalid commit", []byte("not a commit")},
	} {
		m.announce(c.raw)
		eventually(t, "the refusal: "+c.why, func() bool { return strings.Contains(strings.Join(a.status().Warnings, "\n"), c.why) })
		if got := a.status().Head; got != head || a.sh("ls -A") != "secret" {
			t.Fatalf("a version that should be refused (%s) changed the folder", c.why)
		}
	}
	m.announce(m.version(m.key, evil).Raw)
	a.await("evil", []byte("text")) // a writer's sound version is taken
	stillServes()
}

func TestWrongChunkBytesAreNeverRead(t *testing.T) {
	t.Parallel()
	a, stillServes := victim(t)
	m := newImpostor(t, a.invite()).join()
	m.mu.Lock()
	m.lie = true
	m.mu.Unlock()
	m.announce(m.version(m.key, m.file("f", "the real bytes")).Raw)
	eventually(t, "the file", func() bool { _, err := os.Stat(a.path("f")); return err == nil })
	if data, err := os.ReadFile(a.path("f")); !errors.Is(err, syscall.EIO) {
		t.Errorf("read %q, %v", data, err)
	}
	if s := a.status(); s.Peers[0].Connected || !strings.Contains(s.Peers[0].Problem, "does not match its hash") || s.LocalBytes != 0 {
		t.Errorf("the liar was not dropped, or its bytes were kept: %+v", s)
	}
	stillServes()
}

func TestFloodsAndGarbageAreSurvived(t *testing.T) {
	a, stillServes := victim(t)
	large := bytes.Repeat([]byte{1}, 128<<10)
	a.write("large", large)
	a.sync()
	m := newImpostor(t, a.invite()).join()
	var flood []byte
	for i := range 20_000 {
		header := utxet.Header{ID: utxet.RequestID(i)}
		flood = utxet.AppendFrame(flood, utxet.LocalID, &utxet.ChunkRequest{Header: header, Hash: digest.BLAKE3.Sum(large)})
		flood = utxet.AppendFrame(flood, utxet.LocalID, &utxet.PackedRequest{Header: header, Hash: digest.Hash(noise(byte(i), 32)), PassOn: true})
	}
	for _, garbage := range [][]byte{{0xff, 0xff, 0xff, 0xff}, {0, 0, 0, 4, 20, 1, 1, 0}} {
		w := m.open(m.invite.Folder)
		_, _ = w.Write(garbage)
		if answer, err := w.in.Next(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("% x did not end the stream: %v %v", garbage, answer, err)
		}
	}
	// The answers, 2.4 GiB to each stream, are never read.
	var writers sync.WaitGroup
	for range 12 {
		w := m.open(m.invite.Folder)
		must(t, w.SetWriteDeadline(time.Now().Add(2*time.Second)))
		writers.Go(func() { _, _ = w.Write(flood) })
	}
	writers.Wait()
	stillServes()
}

func TestAMemberOfOneFolderGetsNothingOfAnother(t *testing.T) {
	t.Parallel()
	a, stillServes := victim(t)
	private, err := hex.DecodeString(a.status().ID)
	must(t, err)
	other := filepath.Join(filepath.Dir(a.dir), "other")
	a.run("mount", other)
	m := newImpostor(t, a.run("invite", other)).join()
	refused := func() {
		t.Helper()
		for _, folder := range []ident.Folder{m.invite.Folder, ident.Folder(private)} {
			for _, request := range []utxet.Message{
				&utxet.ChunkRequest{Hash: secretHash}, &utxet.PackedRequest{Hash: secretHash, PassOn: true}, &utxet.Challenge{Hash: secretHash},
				&utxet.HoldRequest{Hashes: []digest.Hash{secretHash}},
			} {
				switch answer := m.ask(folder, request).(type) {
				case *utxet.ChunkNotFound, *utxet.Refusal:
				case *utxet.Held:
					if answer.Held[0] {
						t.Error("the device admits to holding the other folder's chunk")
					}
				default:
					t.Errorf("%T was answered with %T", request, answer)
				}
			}
		}
	}
	refused()
	stolen := shard.Entry{Name: "stolen", Kind: shard.KindFile, Mode: 0o644, Content: shard.Chunk(secretHash, len(secretText))}
	m.announce(m.version(m.key, stolen).Raw)
	path := filepath.Join(other, "stolen")
	eventually(t, "the file", func() bool { _, err := os.Stat(path); return err == nil })
	if data, err := os.ReadFile(path); !errors.Is(err, syscall.EIO) {
		t.Errorf("naming a chunk in a commit gave %q, %v", data, err)
	}
	refused()
	stillServes()
}
