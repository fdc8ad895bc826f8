package swarm

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/net/discovery"
	"github.com/xetfs/xetfs/store/digest"
)

const (
	// lanInterval is the least that BEP 14 allows between regular announcements.
	lanInterval = time.Minute
	// A first announcement is repeated, since multicast is often lost.
	lanRepeats = 3
	// maxNotices bounds the packets for one batch of new chunks.
	maxNotices = 8
)

// joinLAN joins the multicast groups. A device works without them.
func (h *Host) joinLAN(ep *endpoint) {
	join := func(addr netip.AddrPort, hear func([]byte, netip.Addr)) *discovery.Group {
		if !addr.IsValid() {
			return nil
		}
		g, err := discovery.JoinGroup(addr, ep.config.Listen.Addr())
		if err == nil {
			ep.running.Go(func() { g.Receive(hear) })
		} else if !errors.Is(err, discovery.ErrLoopback) {
			ep.config.Log.Warn("cannot join a multicast group", "group", addr, "error", err)
		}
		return g
	}
	ep.lan, ep.chunks = join(ep.config.LANGroup, h.hearSearch), join(ep.config.ChunkGroup, h.hearNotice)
}

// announceOnLAN says where this device is, while a member is absent.
func (f *Folder) announceOnLAN(ctx context.Context, p presence) {
	for left := lanRepeats; ctx.Err() == nil; left-- {
		_, moved := p.ep.addrs()
		if _, lacking := f.attendance(); lacking || left == lanRepeats {
			search := discovery.Search{Port: p.ep.port, Hashes: []discovery.InfoHash{p.secret.Tag(initialsOf(f.host.device))}}
			if p.ep.lan.Rejoin(); p.ep.lan.Send(search.Encode(p.ep.config.LANGroup)) {
				f.counts.lan.sent.Add(1)
			}
		}
		if p.ep.chunks != nil {
			p.ep.chunks.Rejoin()
		}
		if pulse.Sleep(ctx, time.Second); left > 1 {
			continue
		}
		select {
		case <-ctx.Done():
		case <-moved:
			left = lanRepeats + 1
		case <-f.greeted: // a newcomer may take no calls, and so must make them
		case <-time.After(lanInterval):
		}
	}
}

func (h *Host) hearSearch(packet []byte, from netip.Addr) {
	search, err := discovery.ParseSearch(packet)
	if err != nil {
		return
	}
	at := []netip.AddrPort{netip.AddrPortFrom(from, search.Port)}
	for _, f := range h.allFolders() {
		for _, initials := range f.readTags(search.Hashes) {
			for _, d := range f.membersWith(initials) {
				if f.hint(d, at, false, &f.counts.lan.heard) {
					pulse.Signal(f.greeted)
				}
			}
		}
	}
}

func (f *Folder) readTags(tags []discovery.InfoHash) (devices []discovery.Initials) {
	p := f.present()
	if p.ep == nil {
		return nil
	}
	for _, secret := range f.secrets(p.secret) {
		for _, tag := range tags {
			if initials, ok := secret.ReadTag(tag); ok {
				devices = append(devices, initials)
			}
		}
	}
	return devices
}

// notify tells the LAN of new chunks, or of an even sample of them.
func (f *Folder) notify(p presence, added []digest.Hash) {
	notice := discovery.Notice{Device: f.host.device, Port: p.ep.port}
	stride := len(added)/(maxNotices*discovery.MaxNoticeChunks) + 1
	for i := 0; i < len(added); i += stride {
		notice.Chunks = append(notice.Chunks, discovery.PrefixOf(added[i]))
		if len(notice.Chunks) == discovery.MaxNoticeChunks || i+stride >= len(added) {
			if p.ep.chunks.Send(notice.Seal(p.secret)) {
				f.counts.multicast.sent.Add(int64(len(notice.Chunks)))
			}
			notice.Chunks = notice.Chunks[:0]
		}
	}
}

func (h *Host) hearNotice(packet []byte, from netip.Addr) {
	for _, f := range h.allFolders() {
		p := f.present()
		if p.ep == nil {
			continue
		}
		if n, ok := p.secret.OpenNotice(packet); ok && n.Device != h.device {
			if member, _, _ := f.standing(n.Device); member {
				f.fetcher.learn(n.Device, n.Chunks, true)
				f.locate(n.Device, []netip.AddrPort{netip.AddrPortFrom(from, n.Port)}, false)
				f.counts.multicast.heard.Add(int64(len(n.Chunks)))
			}
		}
	}
}
