package ignore

import (
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestRulesAgreeWithGit(t *testing.T) {
	dir := t.TempDir()
	git := func(input string, args ...string) string {
		cmd := exec.Command("git", args...)
		cmd.Dir, cmd.Stdin, cmd.Env = dir, strings.NewReader(input), append(os.Environ(), "GIT_CONFIG_GLOBAL=/dev/null")
		out, err := cmd.Output()
		if err != nil && cmd.ProcessState.ExitCode() != 1 { // 1 means that nothing is ignored
			t.Fatal(err)
		}
		return string(out)
	}
	git("", "init", "-q")
	isDir := make(map[string]bool)
	var paths []string
	for _, above := range []string{"", "a/", "b/", "a/a/", "a/b/", "b/a/", "a/b/a/"} {
		if above != "" {
			paths, isDir[above[:len(above)-1]] = append(paths, above[:len(above)-1]), true
		}
		for _, name := range []string{"c", "a.log", "x1", "]", "-", "!c", "#c", "c ", ".c.swp", ".#c", ".~lock.c#", ".goutputstream-1"} {
			paths = append(paths, above+name)
		}
		if err := os.MkdirAll(filepath.Join(dir, above), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	parts := []string{
		"a", "b", "c", "*", "**", "?", "*.log", "[ab]", "[!a]", "[^b]*", "[]]", "[a-]", "x[[:digit:]]", "[[:punct:]]", "[[:alpha:]-]",
		`\!c`, `\#c`, "#c", `c\ `, "c ", ".*", "a**", "[a", "***",
	}
	r := rand.New(rand.NewPCG(1, 2))
	maybe := func(text string) string { return []string{text, "", ""}[r.IntN(3)] }
	for range 300 {
		var file string
		for range 1 + r.IntN(4) {
			line := parts[r.IntN(len(parts))]
			for r.IntN(5) < 2 {
				// Git lets a** at a pattern's start cross directories, against its own manual.
				line = strings.TrimSuffix(parts[r.IntN(len(parts)-3)], " ") + "/" + line
				line = strings.ReplaceAll(strings.ReplaceAll(line, `\/`, "/"), "a**", "a*")
			}
			file += maybe("!") + maybe("/") + strings.Replace(line, "a**", "a*", 1) + maybe("/") + "\n"
		}
		rules := Parse([]byte(file))
		if err := os.WriteFile(filepath.Join(dir, ".git/info/exclude"), []byte(rules.String()), 0o644); err != nil {
			t.Fatal(err)
		}
		ignored := strings.Split(git(strings.Join(paths, "\x00"), "check-ignore", "-z", "--stdin"), "\x00")
		for _, p := range paths {
			if want := slices.Contains(ignored, p); rules.Match(p, isDir[p]) != want {
				t.Fatalf("under\n%sgit ignores %q: %v", file, p, want)
			}
		}
	}
}

func TestEncodingsGiveTheSameRules(t *testing.T) {
	const clean = "ñandú/\n*.log\n"
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	files := []string{clean, windows, "\ufeff" + windows}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			wide, _ := unicode.UTF16(order, mark).NewEncoder().String(windows)
			files = append(files, wide)
		}
	}
	for _, file := range files {
		if r := Parse([]byte(file)); !r.Match("ñandú/x", false) || !r.Match("d/a.log", false) || r.Match("a.txt", false) || len(r.Problems) > 0 {
			t.Errorf("%q is read as %q, with %q", file, r, r.Problems)
		}
	}
}

func TestDoubtfulLinesAreNamed(t *testing.T) {
	r := Parse([]byte("# caf\xe9\nok\n[a\ncaf\xe9\n  indented\n"))
	if len(r.Problems) != 3 || !strings.Contains(r.Problems[0], "line 3") || !strings.Contains(r.Problems[1], "line 4") || !r.Match("caf\xe9", false) {
		t.Errorf("got %q", r.Problems)
	}
}

func FuzzWhatLiesBeneathAnIgnoredDirectoryIsIgnored(f *testing.F) {
	f.Add([]byte("*\n!*/\na/**/[[:alpha:]]?\n\\#x\\ \n"), "a/b/cd")
	f.Add([]byte("\xff\xfea\x00/\x00"), "a")
	f.Fuzz(func(t *testing.T, file []byte, path string) {
		if r := Parse(file); r.Match(File, false) || r.Match(path, true) && !r.Match(path+"/x", false) {
			t.Fatalf("%q is wrong about %q", file, path)
		}
	})
}
