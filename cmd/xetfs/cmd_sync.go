package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/xetfs/xetfs/internal/config"
	"github.com/xetfs/xetfs/internal/control"
	"github.com/xetfs/xetfs/store/ident"
)

func syncCommand() *cobra.Command {
	var copies int
	var setAside bool
	timeout := config.Duration{Duration: time.Minute}
	cmd := &cobra.Command{
		Use: "sync [DIR]", Short: "Commit, and wait until connected peers show the same version",
		Example: "  xetfs sync ~/shared --copies 2", Args: cobra.MaximumNArgs(1),
	}
	cmd.RunE = run(func(ctx context.Context, args []string) error {
		if cmd.Flags().Changed("copies") && copies < 1 {
			return usagef("--copies must be at least 1")
		}
		if copies > 0 && !cmd.Flags().Changed("timeout") {
			timeout.Duration = 0
		}
		if setAside {
			if _, err := callFolder(ctx, control.SetAside, target(args)); err != nil {
				return err
			}
		}
		head, err := callFolder(ctx, control.Sync, control.SyncRequest{Target: target(args), Copies: copies, Timeout: timeout.Duration})
		if err != nil {
			return err
		}
		return reportHead(head, "In sync at %s")
	})
	cmd.Flags().IntVar(&copies, "copies", 0, "also have `N` devices fetch all content, and wait until they hold it")
	cmd.Flags().BoolVar(&setAside, "set-aside", false, "first move changes that the sync mode keeps this device from publishing into a version that status lists")
	cmd.Flags().Var(&timeout, "timeout", "give up after this long; 0, or leaving it out with --copies, never does")
	return cmd
}

func reportHead(head ident.Git, format string) error {
	return report(map[string]ident.Git{"head": head}, func(w *lines) { w.add(format, head.Short()) })
}
