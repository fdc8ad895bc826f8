package main

import (
	"context"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

func manCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "man DIR", Short: "Write a man page for each command to DIR", Example: "  xetfs man ~/.local/share/man/man1", Args: cobra.ExactArgs(1)}
	cmd.RunE = run(func(_ context.Context, args []string) error {
		if err := os.MkdirAll(args[0], 0o755); err != nil {
			return err
		}
		return doc.GenManTree(cmd.Root(), &doc.GenManHeader{Source: "xetfs", Manual: "xetfs manual"}, args[0])
	})
	return cmd
}
