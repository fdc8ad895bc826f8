package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/xetfs/xetfs/internal/config"
	"github.com/xetfs/xetfs/internal/control"
	"github.com/xetfs/xetfs/sync/folder"
	"github.com/xetfs/xetfs/sync/merge"
)

func checkMode(mode string) error {
	if mode != "" && mode != folder.BestEffort {
		return fmt.Errorf("this xetfs has no sync mode %q: its only one is %s", mode, folder.BestEffort)
	}
	return nil
}

func modeCommand() *cobra.Command {
	var strategy string
	var window config.Duration
	cmd := &cobra.Command{
		Use: "mode [DIR] [MODE]", Short: "Show or set a folder's sync mode and conflict strategy",
		Example: "  xetfs mode ~/shared --conflicts 3-way-merge", Args: cobra.MaximumNArgs(2),
	}
	cmd.RunE = run(func(ctx context.Context, args []string) (err error) {
		if n := len(args); n == 2 || n == 1 && args[0] == folder.BestEffort {
			err, args = checkMode(args[n-1]), args[:n-1]
		}
		req := control.ModeRequest{Target: target(args)}
		if cmd.Flags().Changed("conflicts") && err == nil {
			req.Strategy, err = merge.ParseStrategy(strategy)
		}
		if err != nil {
			return usageError{err}
		}
		if cmd.Flags().Changed("window") {
			req.Window = &window.Duration
		}
		m, err := callFolder(ctx, control.Mode, req)
		if err != nil {
			return err
		}
		return report(m, func(w *lines) {
			if w.add("mode\t%s\nconflicts\t%s", m.Mode, m.Conflicts); m.Conflicts == merge.Timestamp {
				w.add("window\t%gs", m.Window)
			}
		})
	})
	cmd.Flags().StringVar(&strategy, "conflicts", "", "the `strategy`: version-vector, last-write-wins, timestamp or 3-way-merge")
	cmd.Flags().Var(&window, "window", "under timestamp, edits that lie this close are both kept (1m at first)")
	return cmd
}

// printMode adds the lines of xetfs status that tell of the sync mode.
func printMode(w *lines, s folder.Status) { w.add("  mode\t%s", s.Mode) }

// modeFlag gives xetfs mount its --mode. The result checks what was typed.
func modeFlag(flags *pflag.FlagSet, first *control.FirstMode) (check func() error) {
	flags.StringVar(&first.Mode, "mode", "", "a new folder's sync `mode`: best-effort")
	return func() error { return checkMode(first.Mode) }
}
