package mount

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

func fusermount() (string, error) {
	path, err := exec.LookPath("fusermount3")
	if err != nil {
		path, err = exec.LookPath("fusermount")
	}
	return path, err
}

// Entry is a mount of xetfs, live or dead, in the kernel's table.
type Entry struct {
	Point, Source string
	connection    string
}

var octalEscape = regexp.MustCompile(`\\[0-3][0-7][0-7]`)

func parseTable(text string) (entries []Entry) {
	for line := range strings.Lines(text) {
		before, after, _ := strings.Cut(line, " - ")
		place, kind := strings.Split(before, " "), strings.Split(after, " ")
		if len(place) < 5 || len(kind) < 2 || kind[0] != "fuse.xetfs" {
			continue
		}
		point := octalEscape.ReplaceAllStringFunc(place[4], func(code string) string {
			b, _ := strconv.ParseUint(code[1:], 8, 8)
			return string([]byte{byte(b)})
		})
		entries = append(entries, Entry{Point: point, Source: kind[1], connection: strings.TrimPrefix(place[2], "0:")})
	}
	return entries
}

// Detach removes the mount of xetfs at point, even one that is in use or whose
// daemon is dead, and fails the requests that wait on it.
func Detach(point string) error {
	table, err := Table()
	for _, e := range table {
		if e.Point == point {
			err = e.detach()
		}
	}
	return err
}

func (e Entry) detach() error {
	// Opened first, this stays the same connection when the number is used again.
	if abort, err := os.OpenFile("/sys/fs/fuse/connections/"+e.connection+"/abort", os.O_WRONLY, 0); err == nil {
		defer func() {
			_, _ = abort.WriteString("1")
			_ = abort.Close()
		}()
	}
	if unix.Unmount(e.Point, detaching) == nil {
		return nil
	}
	helper, err := fusermount()
	if err != nil {
		return fmt.Errorf("cannot unmount %s: %w", e.Point, err)
	}
	if out, err := exec.Command(helper, "-u", "-z", "--", e.Point).CombinedOutput(); err != nil {
		return fmt.Errorf("cannot unmount %s: %s", e.Point, strings.TrimSpace(string(out)))
	}
	return nil
}
