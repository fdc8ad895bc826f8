package main

import (
	"cmp"
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/xetfs/xetfs/gitref"
	"github.com/xetfs/xetfs/internal/control"
	"github.com/xetfs/xetfs/sync/folder"
)

func statusCommand() *cobra.Command {
	return &cobra.Command{
		Use: "status [DIR]", Short: "Show one folder, or all of them", Example: "  xetfs status ~/shared", Args: cobra.MaximumNArgs(1),
		RunE: run(func(ctx context.Context, args []string) error {
			s, err := callFolder(ctx, control.Status, target(args))
			if err == nil {
				return report(s, func(w *lines) { printStatus(w, s) })
			} else if len(args) > 0 {
				return err
			}
			all, err := callDaemon(ctx, control.StatusAll, control.None{})
			if err != nil {
				return err
			}
			return report(all, func(w *lines) {
				for _, s := range all.Folders {
					printStatus(w, s)
					w.add("")
				}
				if w.add("This device is %s", all.Device); len(all.Folders) == 0 {
					w.add("It has no folder; xetfs mount DIR makes one.")
				}
			})
		}),
	}
}

func printStatus(w *lines, s control.FolderStatus) {
	if !s.Mounted {
		w.add("%s\n  folder\t%s, not mounted", s.Path, s.ID)
		return
	}
	w.add("%s\n  folder\t%s", s.Path, s.ID)
	w.add("  this device\t%s, %s", s.Name, s.Role)
	if s.Pending {
		w.add("  version\t%s, and changes that are not a version yet", s.Head.Short())
	} else if !s.Head.IsZero() {
		w.add("  version\t%s", s.Head.Short())
	}
	w.add("  content\t%s, %s, of which %s is here", count(s.Files, "file"), size(s.Size), size(s.LocalBytes))
	if s.OnlyHereBytes > 0 {
		w.add("  only here\t%s has no second copy; xetfs sync --copies 2 makes one", size(s.OnlyHereBytes))
	}
	printMode(w, s.Status)
	for _, p := range s.Peers {
		way := connection(p)
		if slices.Contains(s.Network.Relayed, p.ID) {
			way += ", through a relay"
		}
		w.add("  peer\t%s, %s, %s", p.Name, p.Role, way)
	}
	if p := s.Publication; p != nil {
		w.add("  published\tnumber %d, %s connected\n  link\t%s", p.Sequence, count(p.Peers, "peer"), p.Link)
		if p.Codex != "" {
			w.add("  on Chadow\t%s", gitref.Printable(p.Codex))
		}
	}
	printNetwork(w, s.Network)
	for _, path := range s.Pins {
		w.add("  pinned\t%s", gitref.Printable(cmp.Or(path, "everything")))
	}
	if len(s.Conflicts) > 0 {
		w.add("  conflicts\t%d; xetfs conflicts lists them", len(s.Conflicts))
	}
	for _, id := range s.SetAside {
		w.add("  set aside\t%s has changes that a removal or a sync mode displaced; xetfs restore --version %[1]s brings one back", id.Short())
	}
	for _, text := range s.Warnings {
		w.add("  warning\t%s", text)
	}
}

func connection(p folder.Peer) string {
	switch {
	case p.Self:
		return "this device"
	case p.InSync:
		return "connected, in sync"
	case p.Connected:
		return "connected, on another version"
	case p.Problem != "":
		return "not connected: " + p.Problem
	}
	return "not connected"
}
