package test

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/xetfs/xetfs/store/digest"
)

// watched returns a machine whose default route leads to a gateway that forwards
// nothing, and a function that ends the capture of all that the machine sends.
func watched(l lan) (m *machine, packets func() (lines []string, raw []byte)) {
	t := l.t
	needProgram(t, "tcpdump")
	l.host("10.0.0.254/24")
	m, file := l.host("10.0.0.1/24"), filepath.Join(t.TempDir(), "packets")
	m.sh("ip route add default via 10.0.0.254")
	// The kernel's own chatter is left out.
	cmd := m.command("tcpdump", "-Z", "root", "-i", "eth0", "-Q", "out", "-U", "--immediate-mode", "-s", "2000", "-w", file, "tcp or udp")
	notes, err := cmd.StderrPipe()
	must(t, err)
	stop := serve(t, cmd)
	if line, err := bufio.NewReader(notes).ReadString('\n'); !strings.Contains(line, "listening on") {
		t.Fatalf("tcpdump: %s %v", line, err)
	}
	return m, func() (lines []string, raw []byte) {
		const last = "the last packet"
		m.sh("echo %s >/dev/udp/10.0.0.254/9", last)
		eventually(t, last, func() bool { raw, _ = os.ReadFile(file); return bytes.Contains(raw, []byte(last)) })
		stop()
		text := m.sh("tcpdump -Z root -qnr %s 'not udp dst port 9' 2>/dev/null", file)
		return strings.FieldsFunc(text, func(r rune) bool { return r == '\n' }), raw
	}
}

// watchTime lets every timer of a daemon's start run out. Silence cannot be polled for.
const watchTime = 4 * time.Second

func TestAnUnsharedFolderAndALoopbackDaemonSendNothing(t *testing.T) {
	t.Parallel()
	m, packets := watched(newLAN(t))
	far := strings.Repeat("ab", 32)
	everything := []string{"map_xet_port = true", "relays = ['" + far + "@10.0.0.254:7400', '" + far[2:] + "00@relay.example:7400']"}
	m.device("unshared", everything...).mount().put("f", "text")
	local := func(name string, settings ...string) *device {
		d := m.device(name, append(settings, everything...)...)
		d.env = append(d.env, "XETFS_LISTEN=127.0.0.1:0")
		return d
	}
	a := local("a", "dht = 'ipfs'").mount()
	b := local("b").mount("--join", a.invite(), "--peer", "10.0.0.254:7400")
	a.put("f", "text")
	b.await("f", []byte("text"))
	time.Sleep(watchTime)
	if lines, _ := packets(); len(lines) > 0 {
		t.Errorf("packets left the machine:\n%s", strings.Join(lines, "\n"))
	}
}

func TestByDefaultOnlyMembersAndTheLANAreSpokenTo(t *testing.T) {
	t.Parallel()
	l := newLAN(t)
	m, packets := watched(l)
	b := l.host("10.0.0.2/24").device("b").mount()
	l.host("10.0.0.3/24").device("c").join(b).run("stop")
	a := m.device("alices-laptop").join(b)
	const name, text = "plans-for-tomorrow", "a text of one chunk"
	b.put(name, text)
	a.await(name, []byte(text))
	eventually(t, "a notice", func() bool { return a.status().Network.Multicast.Sent > 0 })
	time.Sleep(watchTime)
	lines, raw := packets()
	allowed := regexp.MustCompile(` > (10\.0\.0\.[23]\.\d+|239\.192\.152\.143\.6771|239\.192\.152\.144\.6772): `)
	for _, line := range lines {
		if !allowed.MatchString(line) {
			t.Errorf("a packet to a third party: %s", line)
		}
	}
	if !bytes.Contains(raw, []byte("BT-SEARCH")) || !bytes.Contains(raw, []byte("XETC")) {
		t.Error("the announcements were not captured")
	}
	s := a.status()
	for _, id := range []string{s.ID, s.Head, a.id(), digest.BLAKE3.Sum([]byte(text)).String(), hex.EncodeToString([]byte(name)), hex.EncodeToString([]byte(a.name))} {
		if plain, _ := hex.DecodeString(id[:16]); bytes.Contains(raw, plain) || bytes.Contains(raw, []byte(id[:16])) {
			t.Errorf("the packets reveal %s", id)
		}
	}
}
