package test

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// chadow runs one of Chadow's servers on the device, and returns where it listens.
func (d *device) chadow(args ...string) (addr string, cmd *exec.Cmd) {
	d.t.Helper()
	cmd = d.command(context.Background(), d.program, append([]string{"chadow", "--json"}, args...)...)
	out, err := cmd.StdoutPipe()
	must(d.t, err)
	serve(d.t, cmd)
	var printed struct{ Listen string }
	must(d.t, json.NewDecoder(out).Decode(&printed))
	return printed.Listen, cmd
}

func killProcess(t *testing.T, cmd *exec.Cmd) {
	must(t, cmd.Process.Kill())
	_ = cmd.Wait()
}

func newDirectory(t *testing.T) (d *device, addr string, cmd *exec.Cmd) {
	d = newDevice(t, "directory").fast()
	addr, cmd = d.chadow("directory", "--listen", "127.0.0.1:0", "--interval", "1s")
	return d, addr, cmd
}

func (d *device) propose(directory string) string {
	d.t.Helper()
	return strings.TrimSpace(d.run("publish", d.dir, "--chadow", directory))
}

type listedCodex struct {
	Name, Link        string
	Seeders, Leechers int
}

func (d *device) codexes(directory string, flags ...string) []listedCodex {
	d.t.Helper()
	return decode[[]listedCodex](d, append([]string{"chadow", "search", "--directory", directory}, flags...)...)
}

func TestACodexIsMountedLazilyAndSharedOn(t *testing.T) {
	t.Parallel()
	office, directory, running := newDirectory(t)
	large := noise(1, 6<<20+5)
	a := newDevice(t, "a").mount()
	a.write("data/large", large)
	a.put("data/empty", "")
	a.put("nested/.git/config", "private")
	a.put("readme", "text")
	link := a.propose(directory)

	b := newDevice(t, "b").mount("--join", " '"+strings.ToUpper(link)+"'\n")
	if got := b.sh("find . -type f -printf '%P %s\\n' | sort"); got != fmt.Sprintf("data/empty 0\ndata/large %d\nreadme 4", len(large)) {
		t.Errorf("the mount lists:\n%s", got)
	}
	b.expectText("readme", "text")
	if s := b.status(); s.FetchedBytes != 4 || s.LocalBytes != 4 || s.Mode != "chadow" || os.WriteFile(b.path("new"), nil, 0o644) == nil {
		t.Errorf("after one small read: %+v", s)
	}
	b.expect("data/large", large)
	b.run("evict", b.path("data/large"))
	if s := b.status(); s.LocalBytes != 4 || b.stats().Unique != 4 {
		t.Errorf("%d bytes are here after an eviction", s.LocalBytes)
	}
	b.run("pin", b.dir)

	killProcess(t, running)
	a.run("stop")
	office.chadow("directory", "--listen", directory, "--interval", "1s")
	eventually(t, "b to announce again", func() bool { return fmt.Sprint(a.codexes(directory, "HAR")) == "[{shared "+link+" 1 0}]" })
	c := newDevice(t, "c").fast().mount("--join", link)
	c.expect("data/large", large)
	if len(a.codexes(directory, "--before", "2001-01-01")) != 0 || len(a.codexes(directory, "--after", "2001-01-01")) != 1 {
		t.Error("the dates of a search are not honoured")
	}
	if stored, err := office.exec("du", "-sk", office.home); err != nil || len(strings.Fields(stored)[0]) > 2 {
		t.Errorf("the directory stores this many KiB: %s %v", stored, err)
	}
	b.run("stop")
	c.run("stop")
	c.mount().expect("data/large", large)
}

func TestAChangeIsProposedAgainAndTheOldLinkLasts(t *testing.T) {
	t.Parallel()
	_, directory, _ := newDirectory(t)
	a := newDevice(t, "a").mount()
	a.put("f", "first")
	first := a.propose(directory)
	a.run("stop")
	a.mount()
	start := time.Now()
	for i := range 10 {
		a.put("f", fmt.Sprint("edit ", i))
		a.sync()
	}
	var latest string
	eventually(t, "a second codex", func() bool {
		latest = decode[struct {
			Publication struct {
				Link string `json:"chadow_link"`
			}
		}](a, "status", a.dir).Publication.Link
		return latest != first
	})
	if n := len(a.codexes(directory)); n > 2+int(time.Since(start)/(10*time.Second)) {
		t.Errorf("%d codexes were proposed in %v", n, time.Since(start))
	}
	a.run("cleanup", "--max-age-days", "0")
	if text := newDevice(t, "c").fast().mount("--join", latest).read("f"); !strings.HasPrefix(string(text), "edit ") {
		t.Errorf("the later codex has %q", text)
	}
	newDevice(t, "b").fast().mount("--join", first).expectText("f", "first")
	a.run("unpublish", a.dir)
	eventually(t, "the owner to withdraw", func() bool { return len(decode[[]string](a, "chadow", "users", "--directory", directory)) == 2 })
}

func TestAPublishedFolderIsReadFromChadowWhenNoPeerIsLeft(t *testing.T) {
	t.Parallel()
	_, directory, _ := newDirectory(t)
	files := map[string][]byte{"a/large": noise(1, 3<<20), "b": noise(2, 300<<10), "c": []byte("text")}
	owner := newDevice(t, "owner").fast().mount()
	for name, data := range files {
		owner.write(name, data)
	}
	codex, tonic := owner.propose(directory), filepath.Join(t.TempDir(), "f.tonic")
	owner.run("publish", owner.dir, "--tonic", tonic)
	sharer := newDevice(t, "sharer").fast().mount("--join", codex)
	sharer.run("pin", sharer.dir)
	reader := newDevice(t, "reader").mount("--join", tonic)
	reader.sync()
	owner.run("stop")
	reader.awaitConnections(0)
	for name, data := range files {
		reader.expect(name, data)
	}
}

// peersOf returns the addresses that a machine's established connections lead to.
func peersOf(m *machine) string {
	return m.sh("ss -Htn state established | awk '{print $4}' | cut -d: -f1 | sort -u | xargs")
}

func TestAnAnonymousReadCrossesThreeProxiesAndOutlivesTheMiddleOne(t *testing.T) {
	t.Parallel()
	l := newLAN(t)
	const directory = "10.0.0.100:7500"
	l.host("10.0.0.100/24").device("directory").chadow("directory", "--interval", "1s")
	sharerAt, packets := watched(l)
	data := noise(1, 4<<20)
	sharer := sharerAt.device("sharer", noLAN).mount()
	sharer.write("f", data)
	link := sharer.propose(directory)
	proxies, machines := make(map[string]*exec.Cmd), make(map[string]*machine)
	for _, ip := range []string{"10.0.0.11", "10.0.0.12", "10.0.0.13"} {
		machines[ip] = l.host(ip + "/24")
		_, proxies[ip] = machines[ip].device("proxy").chadow("proxy", "--directory", directory, "--limit", "1MB/s")
	}
	eventually(t, "the proxies", func() bool { return len(decode[[]string](sharer, "chadow", "users", "--directory", directory)) == 4 })

	readerAt := l.host("10.0.0.2/24")
	reader := readerAt.device("reader", "fetch_timeout = '2m'").mount("--join", link, "--anonymous", "--hops", "3")
	reader.awaitConnections(1)
	first, last := strings.Fields(peersOf(readerAt)), strings.Fields(peersOf(sharerAt))
	for _, ip := range slices.Concat(first, last) {
		delete(machines, ip)
	}
	if len(first) != 2 || len(last) != 2 || len(machines) != 1 {
		t.Fatalf("the reader is connected to %v, and the sharer to %v", first, last)
	}
	done := make(chan []byte)
	var middle *exec.Cmd
	for ip := range machines {
		middle = proxies[ip]
	}
	// It is frozen first, so that the read is sure to be under way when it dies.
	must(t, middle.Process.Signal(syscall.SIGSTOP))
	before := reader.stats().Sent
	go func() { got, _ := os.ReadFile(reader.path("f")); done <- got }()
	eventually(t, "the read", func() bool { return reader.stats().Sent > before })
	killProcess(t, middle)
	if got := <-done; !bytes.Equal(got, data) {
		t.Errorf("%d bytes were read", len(got))
	}

	reader.run("stop")
	if s := reader.mount().status(); s.Mode != "chadow-anonymous" || readerAt.sh("ss -Hltun") != "" {
		t.Errorf("after a remount the mode is %s, and the reader listens on:\n%s", s.Mode, readerAt.sh("ss -Hltun"))
	}
	if listed := sharer.codexes(directory)[0]; listed.Seeders != 1 || listed.Leechers != 0 {
		t.Errorf("the reader is listed: %+v", listed)
	}
	if lines, _ := packets(); len(lines) == 0 || strings.Contains(strings.Join(lines, "\n"), "10.0.0.2.") {
		t.Errorf("of the sharer's %d packets, some went to the reader", len(lines))
	}
}

func TestWithNoProxyTheDirectoryIsOneOrNothingIsRead(t *testing.T) {
	t.Parallel()
	l := newLAN(t)
	const directory = "10.0.0.100:7500"
	office := l.host("10.0.0.100/24").device("directory")
	_, running := office.chadow("directory", "--interval", "1s")
	sharerAt, readerAt := l.host("10.0.0.1/24"), l.host("10.0.0.2/24")
	sharer := sharerAt.device("sharer").mount()
	sharer.put("f", "through the directory")
	sharer.put("g", "out of reach")
	reader := readerAt.device("reader", "fetch_timeout = '4s'").mount("--join", sharer.propose(directory), "--anonymous")
	reader.awaitConnections(1)
	reader.expectText("f", "through the directory")
	if got := peersOf(sharerAt) + " " + peersOf(readerAt); got != "10.0.0.100 10.0.0.100" {
		t.Errorf("they are connected to %s", got)
	}
	killProcess(t, running)
	office.chadow("directory", "--interval", "1s", "--proxy-limit", "0")
	eventually(t, "the warning", func() bool { return strings.Contains(strings.Join(reader.status().Warnings, ""), "no proxy") })
	reader.cannotRead("g")
}

// lie answers every request of one reader with wrong bytes. It speaks the frames by itself.
const lie = `
import socket, struct, sys
directory, codex = sys.argv[1], bytes.fromhex(sys.argv[2])
door = socket.create_server(("", 7600))
office = socket.create_connection((directory, 7500))
office.sendall(b"\x01\0\0\0\x04liar\x19" + struct.pack(">H", 7600) + b"\x08" + codex + b"\x02\x01\0\0\0\0")
while True:
    peer = door.accept()[0].makefile("rwb")
    def say(body): peer.write(struct.pack(">I", len(body)) + body); peer.flush()
    try:
        peer.read(21)
        say(b"\x11\0\0\0\x01\xff")
        say(b"\x0e")
        while True:
            frame = peer.read(struct.unpack(">I", peer.read(4))[0])
            if frame[0] == 18: say(b"\x14" + frame[1:9] + bytes(struct.unpack(">I", frame[9:])[0]))
    except (OSError, struct.error): pass
`

func TestASharerOfBadBlocksIsDropped(t *testing.T) {
	t.Parallel()
	needProgram(t, "python3")
	l := newLAN(t)
	const directory = "10.0.0.100:7500"
	l.host("10.0.0.100/24").device("directory").chadow("directory", "--interval", "5s")
	data := noise(1, 2<<20)
	sharer := l.host("10.0.0.1/24").device("sharer").mount()
	sharer.write("f", data)
	link := sharer.propose(directory)
	sharer.run("disable")
	serve(t, l.host("10.0.0.66/24").command("python3", "-c", lie, "10.0.0.100", link[len(link)-40:]))
	readerAt := l.host("10.0.0.2/24")
	reader := readerAt.device("reader", "fetch_timeout = '2m'").mount("--join", link)
	done := make(chan []byte)
	go func() { got, _ := os.ReadFile(reader.path("f")); done <- got }()
	eventually(t, "the liar's end", func() bool { return strings.Contains(strings.Join(reader.status().Warnings, ""), "dropped 10.0.0.66") })
	sharer.run("enable")
	if got := <-done; !bytes.Equal(got, data) || strings.Contains(peersOf(readerAt), ".66") {
		t.Errorf("%d bytes were read, and the reader is connected to %s", len(got), peersOf(readerAt))
	}
}

func TestChatShowsOthersTextAsText(t *testing.T) {
	t.Parallel()
	office, directory, running := newDirectory(t)
	d := newDevice(t, "d").fast()
	chat := d.command(context.Background(), binary, "chadow", "chat", "--directory", directory, "--name", "ann")
	keys, err := chat.StdinPipe()
	must(t, err)
	out, err := chat.StdoutPipe()
	must(t, err)
	chat.Stderr = chat.Stdout
	serve(t, chat)
	defer time.AfterFunc(commandTime, func() { _ = out.Close() }).Stop()
	screen := bufio.NewScanner(out)
	shows := func(text string) {
		t.Helper()
		for screen.Scan() && !strings.Contains(screen.Text(), text) {
			continue
		}
		if line := screen.Text(); !strings.Contains(line, text) || strings.ContainsAny(line, "\x1b\r\u009b\u202e") {
			t.Fatalf("the chat shows %q, and not %q", line, text)
		}
	}
	as := func(name string, args ...string) []string {
		return append([]string{"chadow", "--directory", directory, "--name", name}, args...)
	}
	shows("Here: ann")
	d.run(as("bob", "yell", "hello\x1b]0;title\a\r\u009b\u202e")...)
	shows("* bob arrived")
	shows("| bob: hello")
	shows("* bob left")
	d.run(as("cy", "whisper", "ann", "for", "you")...)
	shows("> cy whispers: for you")
	d.refuses(1, "is taken", as("ann", "users")...)
	d.refuses(1, "nobody here is called", as("dee", "whisper", "eve", "hello")...)
	d.refuses(2, "2 to 32 characters", as("x", "users")...)

	killProcess(t, running)
	office.chadow("directory", "--listen", directory)
	shows("Here: ann")
	_, _ = io.WriteString(keys, "/wisper bob secret\n/w ann note\nback\n/quit\n")
	shows("Not sent")
	shows("> ann whispers: note")
	shows("| ann: back")
	must(t, chat.Wait())
}

func TestChadowNamesWrongInput(t *testing.T) {
	t.Parallel()
	_, directory, running := newDirectory(t)
	d := newDevice(t, "d").fast()
	link := "chadow://" + directory + "/" + strings.Repeat("0", 40)
	d.refuses(1, "no such codex", "mount", "--join", link, d.dir)
	d.refuses(1, "40 hex digits", "mount", "--join", link[:len(link)-1], d.dir)
	d.refuses(2, "needs --anonymous", "mount", "--join", link, "--hops", "2", d.dir)
	d.refuses(2, "between 1 and 8", "mount", "--join", link, "--anonymous", "--hops", "0", d.dir)
	d.refuses(2, "chadow:// link", "mount", "--anonymous", d.dir)
	d.refuses(2, "2026-12-31", "chadow", "search", "--directory", directory, "--on", "12/31/2026")
	killProcess(t, running)
	d.mount().refuses(1, "cannot reach the directory", "publish", d.dir, "--chadow", directory)
}
