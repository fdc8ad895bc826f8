package test

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
)

// machine is a network namespace. Its links lead only to other machines of its test,
// so no packet can leave, whatever address it has.
type machine struct {
	t    testing.TB
	name string
}

var machines atomic.Int32

// newMachine returns a machine with loopback alone.
func newMachine(t testing.TB) *machine {
	t.Helper()
	needRoot(t)
	needProgram(t, "ip", "nft", "nsenter")
	m := &machine{t, fmt.Sprintf("xetfs-%d-%d", os.Getpid(), machines.Add(1))}
	if out, err := exec.Command("ip", "netns", "add", m.name).CombinedOutput(); err != nil {
		need(t, false, "network namespaces: "+string(out))
	}
	t.Cleanup(func() { _ = exec.Command("ip", "netns", "delete", m.name).Run() })
	m.sh("ip link set lo up; echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad")
	return m
}

// enter returns the start of a command line that runs on the machine. Unlike ip netns
// exec, it shares the test's mounts.
func (m *machine) enter() []string { return []string{"nsenter", "--net=/run/netns/" + m.name} }

func (m *machine) command(args ...string) *exec.Cmd {
	all := slices.Concat(m.enter(), args)
	return exec.Command(all[0], all[1:]...)
}

// sh runs a script on the machine, which must succeed.
func (m *machine) sh(format string, args ...any) string {
	m.t.Helper()
	script := fmt.Sprintf(format, args...)
	out, err := m.command("timeout", "60", "bash", "-euo", "pipefail", "-c", script).CombinedOutput()
	if err != nil {
		m.t.Fatalf("%s: %v: %s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

// serve starts a program that runs until stop, or the test's end.
func serve(t testing.TB, cmd *exec.Cmd) (stop func()) {
	t.Helper()
	must(t, cmd.Start())
	stop = func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_ = cmd.Wait()
	}
	t.Cleanup(stop)
	return stop
}

// lan is a switch.
type lan struct{ *machine }

func newLAN(t testing.TB) lan {
	t.Helper()
	l := lan{newMachine(t)}
	l.sh("ip link add br0 type bridge mcast_snooping 0; ip link set br0 up")
	return l
}

// plug connects a machine by a new interface, which has an address such as 10.0.0.1/24.
func (l lan) plug(m *machine, link, addr string) *machine {
	l.t.Helper()
	port := fmt.Sprintf("p%d", machines.Add(1))
	l.sh("ip link add %s type veth peer name %s netns %s; ip link set %[1]s master br0 up", port, link, m.name)
	m.sh("ip addr add %s dev %s; ip link set %[2]s up", addr, link)
	return m
}

// host returns a new machine whose eth0 is on the switch.
func (l lan) host(addr string) *machine {
	l.t.Helper()
	return l.plug(newMachine(l.t), "eth0", addr)
}

// move gives the machine another address.
func (m *machine) move(addr string) {
	m.t.Helper()
	m.sh("ip addr flush dev eth0 scope global; ip addr add %s dev eth0", addr)
}

// refuse has the machine turn down the incoming packets that match an nftables expression.
func (m *machine) refuse(match string) {
	m.t.Helper()
	m.sh("nft 'add table inet wall; add chain inet wall in { type filter hook input priority 0; }; add rule inet wall in %s reject'", match)
}

// device returns a device on the machine, which listens on port 7400 of every interface.
func (m *machine) device(name string, settings ...string) *device {
	m.t.Helper()
	d := newDevice(m.t, name).fast().configure(settings...)
	d.env, d.prefix = append(d.env, "XETFS_LISTEN=:7400"), m.enter()
	return d
}
