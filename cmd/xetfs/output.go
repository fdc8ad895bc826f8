package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"text/tabwriter"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"
)

// asJSON is the --json flag.
var asJSON bool

// report prints a result: as JSON if that was asked for, and otherwise as the lines
// that text writes, with tabs between columns.
func report[T any](result T, text func(w *lines)) error {
	if asJSON {
		out := json.NewEncoder(os.Stdout)
		out.SetIndent("", "  ")
		out.SetEscapeHTML(false)
		return out.Encode(result)
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	text(&lines{table})
	return table.Flush()
}

type lines struct{ to io.Writer }

func (l *lines) add(format string, args ...any) { _, _ = fmt.Fprintf(l.to, format+"\n", args...) }

// note prints a line that is no result.
func note(format string, args ...any) { (&lines{os.Stderr}).add(format, args...) }

func size(n int64) string {
	if n < 1024 {
		return fmt.Sprintf("%d B", n)
	}
	return fmt.Sprintf("% .1f", decor.SizeB1024(n))
}

func count[N int | int64](n N, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}

// bar is a progress bar that appears on a terminal when there is progress to show.
type bar struct {
	name     string
	progress *mpb.Progress
	bar      *mpb.Bar
}

func newBar(name string) *bar { return &bar{name: name} }

func (b *bar) set(done, total int64) {
	if b.bar == nil {
		if done == 0 || !term.IsTerminal(int(os.Stderr.Fd())) {
			return
		}
		options := []mpb.BarOption{mpb.PrependDecorators(decor.Name(b.name + " ")), mpb.AppendDecorators(decor.CurrentKibiByte("% .1f"))}
		b.progress = mpb.New(mpb.WithOutput(os.Stderr), mpb.WithWidth(40))
		if total > 0 {
			b.bar = b.progress.AddBar(0, options...)
		} else {
			b.bar = b.progress.AddSpinner(0, options...)
		}
	}
	b.bar.SetTotal(max(total, done), false)
	b.bar.SetCurrent(done)
}

func (b *bar) end() {
	if b.bar != nil {
		b.bar.Abort(true)
		b.progress.Wait()
	}
}
