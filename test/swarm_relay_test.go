package test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func (d *device) id() string {
	d.t.Helper()
	return decode[struct{ Device string }](d, "status").Device
}

// relay runs xetfs relay on the device, and returns its first address.
func (d *device) relay(flags ...string) (addr string, stop func()) {
	d.t.Helper()
	cmd := d.command(context.Background(), d.program, append([]string{"relay", "--json"}, flags...)...)
	out, err := cmd.StdoutPipe()
	must(d.t, err)
	stop = serve(d.t, cmd)
	var printed struct{ Addresses []string }
	must(d.t, json.NewDecoder(out).Decode(&printed))
	return printed.Addresses[0], stop
}

func relays(addr string) string { return fmt.Sprintf("relays = [%q]", addr) }

// home returns a gateway on wan and a machine behind it. With the masquerade flag
// fully-random, each flow gets another port, and no hole can be punched.
func home(wan lan, n int, masquerade string) (gateway, inside *machine) {
	wan.t.Helper()
	// miniupnpd maps no port for an address of a reserved range.
	gateway, private := wan.host(fmt.Sprintf("11.0.0.%d/24", n)), newLAN(wan.t)
	private.plug(gateway, "eth1", fmt.Sprintf("192.168.%d.1/24", n))
	gateway.sh(`echo 1 >/proc/sys/net/ipv4/ip_forward; nft 'table inet gateway {
		chain upnp_in {}; chain upnp_out {}; chain upnp_forward {}
		chain in { type nat hook prerouting priority -100; jump upnp_in; }
		chain out { type nat hook postrouting priority 100; oifname eth0 masquerade %s; }
		chain own { type filter hook input priority 0; iifname eth0 drop; }
	}'`, masquerade)
	inside = private.host(fmt.Sprintf("192.168.%d.2/24", n))
	inside.sh("ip route add default via 192.168.%d.1", n)
	return gateway, inside
}

// behindNATs returns two devices that share a folder from behind two gateways.
func behindNATs(wan lan, masquerade string) (a, b *device, relay string, stopRelay func()) {
	_, first := home(wan, 1, masquerade)
	_, second := home(wan, 2, masquerade)
	a, b = first.device("a"), second.device("b")
	relay, stopRelay = wan.host("11.0.0.100/24").device("relay").relay("--serve", a.id()+","+b.id())
	a.configure(relays(relay)).mount().invite()
	eventually(a.t, "a's place on the relay", func() bool { return a.status().Network.Nodes[0].Problem == "" })
	return a, b.configure(relays(relay)).join(a), relay, stopRelay
}

func TestDevicesBehindNATsSyncThroughTheRelay(t *testing.T) {
	t.Parallel()
	wan := newLAN(t)
	a, b, relay, _ := behindNATs(wan, "fully-random")
	data := noise(1, 16<<20)
	a.write("f", data)
	b.await("f", data)
	b.put("g", "from b")
	a.await("g", []byte("from b"))
	if text := b.run("status", b.dir); len(a.status().Network.Relayed) != 1 || !strings.Contains(text, "through a relay") {
		t.Errorf("status does not name the relay:\n%s", text)
	}

	c := wan.host("11.0.0.3/24").device("c", relays(relay), "dht = 'off'")
	c.refuses(1, "cannot reach the inviting device", "mount", "--join", a.invite(), c.dir)
	c.mount().invite()
	eventually(t, "the relay's refusal", func() bool { return strings.Contains(c.run("status", c.dir), "--serve "+c.id()) })
}

func TestAPunchedHoleOutlastsTheRelay(t *testing.T) {
	t.Parallel()
	a, b, _, stopRelay := behindNATs(newLAN(t), "")
	eventually(t, "a direct connection", func() bool {
		x, y := a.status(), b.status()
		return len(x.Network.Relayed)+len(y.Network.Relayed) == 0 && x.Peers[0].Connected && y.Peers[0].Connected
	})
	if a.status().Network.Punched+b.status().Network.Punched == 0 {
		t.Error("status counts no hole")
	}
	stopRelay()
	data := noise(1, 4<<20)
	a.write("f", data)
	b.await("f", data)
}

func TestAMappedPortLetsOthersJoin(t *testing.T) {
	t.Parallel()
	needProgram(t, "miniupnpd")
	for name, protocols := range map[string]string{"UPnP": "enable_upnp=yes\nenable_natpmp=no", "NAT-PMP": "enable_upnp=no\nenable_natpmp=yes"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			wan, dir := newLAN(t), t.TempDir()
			gateway, inside := home(wan, 1, "")
			settings := filepath.Join(dir, "conf")
			must(t, os.WriteFile(settings, []byte(protocols+`
ext_ifname=eth0
listening_ip=eth1
uuid=6f2b1c1e-0000-4000-8000-000000000001
upnp_table_name=gateway
upnp_nat_table_name=gateway
upnp_forward_chain=upnp_forward
upnp_nat_chain=upnp_in
upnp_nat_postrouting_chain=upnp_out
allow 1024-65535 192.168.1.0/24 1024-65535
`), 0o600))
			serve(t, gateway.command("miniupnpd", "-d", "-f", settings, "-P", filepath.Join(dir, "pid")))
			eventually(t, "miniupnpd", func() bool {
				return strings.Contains(gateway.sh("ss -Hluna"), map[string]string{"UPnP": ":1900", "NAT-PMP": ":5351"}[name])
			})

			a, b := inside.device("a", "map_xet_port = true", "map_xet_multicast_port = true").mount(), wan.host("11.0.0.2/24").device("b")
			a.put("f", "text")
			a.sync()
			b.join(a).expectText("f", "text")
			if text := a.run("status", a.dir); !strings.Contains(text, "11.0.0.1:") {
				t.Errorf("status does not show the mapping:\n%s", text)
			}
			eventually(t, "the multicast port's mapping", func() bool {
				return len(a.status().Network.MappedMulticast) > 0 && strings.Contains(gateway.sh("nft list ruleset"), ":6772")
			})
		})
	}
}

func TestTheRelayNamesWrongFlags(t *testing.T) {
	t.Parallel()
	r := newDevice(t, "relay").fast()
	r.refuses(2, "64 hex digits", "relay", "--serve", "laptop")
	r.refuses(2, "ID@HOST:PORT", "relay", "--bootstrap", "127.0.0.1:7400")
	addr, stop := r.relay("--listen", "127.0.0.1:0")
	id, where, _ := strings.Cut(addr, "@")
	r.refuses(1, "give --listen a free", "relay", "--listen", where)
	stop()
	if again, _ := r.relay("--listen", "127.0.0.1:0"); !strings.HasPrefix(again, id) {
		t.Errorf("the relay was %s, and is now %s", addr, again)
	}
}
