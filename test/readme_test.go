package test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// TestTheReadmesCommandsWork runs them in two empty home directories. A line whose
// comment says "other" runs in the second, after the two have met.
func TestTheReadmesCommandsWork(t *testing.T) {
	t.Parallel()
	readme, err := os.ReadFile("../README.md")
	must(t, err)
	repo, err := filepath.Abs("..")
	must(t, err)
	goEnv, err := exec.Command("go", "env", "GOCACHE", "GOMODCACHE", "GOENV").Output()
	must(t, err)
	caches := strings.Split(string(goEnv), "\n")
	var machines [2]*device
	for i, name := range []string{"desk", "laptop"} {
		d := newDevice(t, name).fast()
		user := filepath.Dir(d.dir)
		d.home, machines[i] = filepath.Join(user, ".local/share/xetfs"), d
		d.env = []string{
			"XETFS_HOME=", "HOME=" + user, "XDG_CONFIG_HOME=", "XDG_DATA_HOME=", "XDG_RUNTIME_DIR=" + user, "DBUS_SESSION_BUS_ADDRESS=",
			"GOCACHE=" + caches[0], "GOMODCACHE=" + caches[1], "GOENV=" + caches[2], "PATH=" + filepath.Join(repo, "bin") + ":" + os.Getenv("PATH"),
		}
	}
	var invite, printed string
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(readme), -1) {
		for line := range strings.Lines(block[1]) {
			command, comment, _ := strings.Cut(line, "#")
			d := machines[0]
			if strings.Contains(comment, "other") {
				d = machines[1]
				if !strings.Contains(command, "--join") {
					meet(machines[:]...)
				}
			}
			switch command = strings.TrimSpace(command); command {
			case "scripts/test": // which is running
			case "xetfs web":
				contains(t, d.web(), "http://127.0.0.1:")
			default:
				out, err := d.exec("bash", "-c", `cd "$0" && `+strings.Replace(command, "INVITE", invite, 1), repo)
				if printed += out; err != nil {
					t.Fatalf("%s: %v", command, err)
				} else if strings.HasPrefix(command, "xetfs invite") {
					invite = strings.TrimSpace(out)
				}
			}
		}
	}
	contains(t, printed, "hello\n", "Add hello.txt", "Safe and in sync")
}

// The manual may name only tests that exist, and link only to files that do.
func TestTheManualPointsAtWhatExists(t *testing.T) {
	t.Parallel()
	pages, err := filepath.Glob("../docs/*.md")
	must(t, err)
	tests, err := exec.Command("grep", "-rhoE", "--include=*_test.go", `^func (Test|Fuzz)\w+\(`, "..").Output()
	must(t, err)
	for _, page := range append(pages, "../README.md", "../CONTRIBUTING.md") {
		text, err := os.ReadFile(page)
		must(t, err)
		for _, name := range regexp.MustCompile("`((?:Test|Fuzz)\\w+)`").FindAllStringSubmatch(string(text), -1) {
			if !strings.Contains(string(tests), " "+name[1]+"(") {
				t.Errorf("%s names %s", page, name[1])
			}
		}
		for _, link := range regexp.MustCompile(`\]\(([^)#:]+)[)#]`).FindAllStringSubmatch(string(text), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), link[1])); err != nil {
				t.Errorf("%s links to %s", page, link[1])
			}
		}
	}
}
