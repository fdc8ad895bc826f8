// Command xetfs mounts folders that are shared between devices with no server.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
)

// usageError is a wrong command line, for which the exit status is 2.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// failure is an error of a command that was rightly given.
type failure struct{ error }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	cmd, err := rootCommand().ExecuteContextC(ctx)
	stop()
	if err == nil {
		return
	}
	text := strings.Join(strings.Fields(err.Error()), " ")
	if _, failed := errors.AsType[failure](err); failed {
		note("xetfs: %s", text)
		os.Exit(1)
	}
	note("xetfs: %s; see %s --help", text, cmd.CommandPath())
	os.Exit(2)
}

// run adapts a command's body. Whatever cobra itself returns is then wrong usage.
func run(body func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		err := body(cmd.Context(), args)
		if _, wrong := errors.AsType[usageError](err); err == nil || wrong {
			return err
		}
		return failure{err}
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "xetfs",
		Short: "A peer-to-peer filesystem: shared folders with history, and no server",
		Example: `  xetfs mount ~/shared                  make a folder
  xetfs invite ~/shared                 print an invite
  xetfs mount --join INVITE ~/shared    join it on another device`,
		SilenceUsage: true, SilenceErrors: true,
	}
	root.PersistentFlags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	root.AddCommand(
		mountCommand(), unmountCommand(), stopCommand(), forgetCommand(), inviteCommand(), statusCommand(), syncCommand(),
		commitCommand(), logCommand(), restoreCommand(), eventsCommand(), conflictsCommand(), resolveCommand(),
		pinCommand(), unpinCommand(), evictCommand(), peersCommand(), modeCommand(), switchCommand(true), switchCommand(false),
		publishCommand(), unpublishCommand(), exportCommand(), importCommand(), chadowCommand(),
		statsCommand(), cleanupCommand(), verifyCommand(), inspectCommand(), relayCommand(), versionCommand(), daemonCommand(),
	)
	return root
}
