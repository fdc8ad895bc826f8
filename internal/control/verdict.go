package control

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vbauerster/mpb/v8/decor"

	"github.com/xetfs/xetfs/sync/folder"
)

// Verdict sums a folder's status up for a person.
type Verdict struct {
	// Safe means that the loss of this device would lose nothing that is synced.
	Safe bool `json:"safe"`
	// InSync means that every member is connected and shows this device's version.
	InSync bool `json:"in_sync"`
	// Reasons has a sentence, with the way out, for each thing that is not as it should be.
	Reasons []string `json:"reasons"`
	Summary string   `json:"summary"`
}

// Judge fills in the Verdict.
func (s *FolderStatus) Judge() {
	v := Verdict{Safe: true, InSync: true, Reasons: []string{}}
	against := func(holds bool, what *bool, format string, args ...any) {
		if holds {
			*what, v.Reasons = false, append(v.Reasons, fmt.Sprintf(format, args...))
		}
	}
	if !s.Mounted {
		s.Verdict = Verdict{Summary: "Not mounted", Reasons: []string{"it is not served or synced until xetfs mount mounts it"}}
		return
	}
	// The peers of a public mount are strangers, and one of them is enough.
	public := s.Public
	alone := len(s.Peers) == 0 && !public
	away, behind := s.peers(func(p folder.Peer) bool { return !p.Connected }), s.peers(func(p folder.Peer) bool { return p.Connected && !p.InSync })
	against(s.OnlyHereBytes > 0 && alone, &v.Safe, "%s is on this device alone; xetfs invite adds another", Size(s.OnlyHereBytes))
	against(s.OnlyHereBytes > 0 && !alone, &v.Safe, "%s has no second copy; xetfs sync --copies 2 makes one", Size(s.OnlyHereBytes))
	against(s.Pending && s.Waiting == "", &v.InSync, "some changes are not a version yet; xetfs sync says why if that lasts")
	against(s.Waiting != "", &v.InSync, "the sync mode is waiting: %s", s.Waiting)
	against(!s.Enabled, &v.InSync, "exchange with peers is turned off; run xetfs enable")
	against(s.Enabled && !public && away != "", &v.InSync, "not connected to %s; xetfs doctor looks into it", away)
	against(!public && behind != "", &v.InSync, "another version is shown on %s; xetfs sync waits for it", behind)
	against(s.Enabled && public && len(s.Peers) == 0 && s.LocalBytes < s.Size, &v.InSync, "no peer is connected, so only what is here can be read")
	v.Safe = v.Safe && !s.Pending
	calm := true
	against(len(s.Conflicts) > 0, &calm, "%s to look at; xetfs conflicts lists them", Count(len(s.Conflicts), "conflict"))
	for _, id := range s.SetAside {
		against(true, &calm, "%s has changes that a removal or a sync mode displaced; xetfs restore --version %[1]s brings one back", id.Short())
	}
	for _, text := range s.Warnings {
		against(true, &calm, "%s", text)
	}
	switch {
	case !v.Safe && !v.InSync:
		v.Summary = "Not in sync, and not all of it has a second copy"
	case !v.Safe && alone:
		v.Summary = "On this device alone"
	case !v.Safe:
		v.Summary = "In sync, but not all of it has a second copy"
	case !v.InSync:
		v.Summary = "Safe, but not in sync"
	case !calm:
		v.Summary = "Safe and in sync, but it needs a look"
	default:
		v.Summary = "Safe and in sync"
	}
	s.Verdict = v
}

// peers names the first of the peers that match.
func (s *FolderStatus) peers(match func(folder.Peer) bool) string {
	const named = 5
	var names []string
	for _, p := range s.Peers {
		if match(p) {
			names = append(names, p.Name)
		}
	}
	if len(names) > named {
		names = append(slices.Clip(names[:named]), fmt.Sprintf("%d more", len(names)-named))
	}
	return strings.Join(names, ", ")
}

// Size writes a number of bytes for a person.
func Size(n int64) string {
	if n < 1024 {
		return fmt.Sprintf("%d B", n)
	}
	return fmt.Sprintf("% .1f", decor.SizeB1024(n))
}

// Count writes a number of things.
func Count[N int | int64](n N, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}
