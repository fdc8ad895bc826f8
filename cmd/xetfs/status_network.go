package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"

	"github.com/xetfs/xetfs/net/swarm"
)

// printNetwork adds the lines of xetfs status that tell of the swarm's mechanisms.
func printNetwork(w *lines, r swarm.Report) {
	if len(r.Listening) == 0 {
		return
	}
	w.add("  listening\t%s", addresses(r.Listening))
	if r.Mapping && len(r.Mapped) == 0 {
		w.add("  port mapping\tno gateway has given a port")
	} else if r.Mapping {
		w.add("  port mapping\t%s", addresses(r.Mapped))
	}
	if len(r.MappedMulticast) > 0 {
		w.add("  multicast port\tmapped as %s", addresses(r.MappedMulticast))
	}
	for _, n := range r.Nodes {
		kind := "DHT node"
		if n.Relay {
			kind = "relay"
		}
		w.add("  %s\t%s: %s", kind, n.Address, cmp.Or(n.Problem, "connected"))
	}
	if r.Punching {
		w.add("  hole punching\t%s made", count(r.Punched, "direct connection"))
	}
	if r.DHT.On {
		w.add("  DHT\t%s, %s of this folder, %s", count(r.Servers, "server"), count(r.DHT.Sent, "record"), count(r.DHT.Heard, "find"))
	}
	activities(w, "LAN", named{"discovery", r.LAN}, named{"chunk notices", r.Multicast})
	activities(w, "updates", named{"gossip", r.Gossip}, named{"flooding", r.Flood})
	activities(w, "availability", named{"Bloom filters", r.Filters}, named{"pex", r.Pex})
	activities(w, "sharing", named{"referrals", r.Referrals}, named{"passing on", r.PassOn})
	if r.Catalog > 0 || r.Missed+r.Reissued > 0 {
		w.add("  fetching\t%s in the catalog; %s missed, %d reissued", count(r.Catalog, "chunk"), count(r.Missed, "request"), r.Reissued)
	}
	if r.Upload+r.Download > 0 {
		w.add("  limits\tup %s, down %s", rate(r.Upload), rate(r.Download))
	}
}

type named struct {
	name string
	swarm.Activity
}

// activities adds a line for those of some mechanisms that are on.
func activities(w *lines, title string, all ...named) {
	var parts []string
	for _, a := range all {
		if a.On {
			parts = append(parts, fmt.Sprintf("%s %d out, %d in", a.name, a.Sent, a.Heard))
		}
	}
	if len(parts) > 0 {
		w.add("  %s\t%s", title, strings.Join(parts, "; "))
	}
}

func rate(bytes int64) string {
	if bytes == 0 {
		return "none"
	}
	return size(bytes) + "/s"
}

func addresses(addrs []netip.AddrPort) string {
	texts := make([]string, len(addrs))
	for i, a := range addrs {
		texts[i] = a.String()
	}
	return strings.Join(texts, ", ")
}
