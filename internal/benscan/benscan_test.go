package benscan

import (
	"bytes"
	"strings"
	"testing"
)

func TestCheckNamesWhatIsWrong(t *testing.T) {
	for input, want := range map[string]string{
		"d1:ali-3e0:ee":                "",
		"":                             "truncated",
		"d1:al":                        "truncated",
		"9:short":                      "truncated",
		"99999999999:x":                "oversized",
		"-1:":                          "oversized",
		"i99999999999999999999999e":    "an integer was expected",
		"di1ei2ee":                     "a string was expected",
		"i1ei2e":                       "more follows",
		strings.Repeat("l", 1_000_000): "nested",
	} {
		err := Check([]byte(input))
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", input, err, want)
		}
	}
}

func FuzzScanner(f *testing.F) {
	f.Add([]byte("d1:ali-3e0:e1:bd1:c3:xyzee"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var seen bytes.Buffer
		s := New(bytes.NewReader(data))
		s.Tee = &seen
		s.Skip()
		if err := s.End(); (err == nil) != (Check(data) == nil) || err == nil && !bytes.Equal(seen.Bytes(), data) {
			t.Fatalf("read %q of %q: %v", seen.Bytes(), data, err)
		}
	})
}
