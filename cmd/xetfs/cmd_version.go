package main

import (
	"context"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// version is set by scripts/package.
var version string

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Print xetfs's version", Example: "  xetfs version", Args: cobra.NoArgs,
		RunE: run(func(context.Context, []string) error {
			if info, ok := debug.ReadBuildInfo(); ok && version == "" {
				version = info.Main.Version
			}
			return report(map[string]string{"version": version}, func(w *lines) { w.add("xetfs %s", version) })
		}),
	}
}
