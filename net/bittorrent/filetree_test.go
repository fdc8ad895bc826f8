package bittorrent

import (
	"fmt"
	"strings"
	"testing"
)

func parseTree(tree string) (*Metainfo, error) {
	return ParseTorrent([]byte("d4:infod9:file treed" + tree + "e12:meta versioni2e4:name1:n12:piece lengthi16384eee"))
}

func TestAVersion2TorrentKeepsSymlinksAndExecutableBits(t *testing.T) {
	m, err := parseTree("4:linkd0:d4:attr1:l6:lengthi0e12:symlink pathl3:runeee3:rund0:d4:attr1:x6:lengthi5e11:pieces root32:" + strings.Repeat("h", 32) + "ee")
	if err != nil || m.Files[0].Target != "run" || m.Files[0].Executable || !m.Files[1].Executable {
		t.Fatalf("got %+v, %v", m, err)
	}
}

func TestBadFileTreesAreRefusedWithTheCause(t *testing.T) {
	var files []byte
	for i := range 1000 {
		files = fmt.Appendf(files, "4:%04dd0:d6:lengthi0eee", i)
	}
	for want, tree := range map[string]string{
		"too long":     strings.Repeat("250:"+strings.Repeat("a", 250)+"d", 240) + string(files) + strings.Repeat("e", 240),
		"unsafe":       "1:ad0:d4:attr1:l12:symlink pathl2:..eee",
		"out of order": "1:bd0:dee1:ad0:dee",
	} {
		if _, err := parseTree(tree); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
