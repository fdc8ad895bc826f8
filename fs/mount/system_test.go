package mount

import (
	"strings"
	"testing"
)

func FuzzTableGivesBackAnyMountPoint(f *testing.F) {
	f.Add("/home/a b\\040\n - c", "22 1 8:1 / / rw - ext4 /dev/sda1 rw")
	escape := strings.NewReplacer(" ", `\040`, "\t", `\011`, "\n", `\012`, `\`, `\134`)
	f.Fuzz(func(t *testing.T, point, other string) {
		table := parseTable(other + "\n40 22 0:51 / /" + escape.Replace(point) + " rw shared:1 - fuse.xetfs xetfs-1 rw\n")
		if want := (Entry{"/" + point, "xetfs-1", "51"}); len(table) == 0 || table[len(table)-1] != want {
			t.Fatalf("got %q, want %q last", table, want)
		}
	})
}
