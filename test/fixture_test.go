package test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

// A fixture is a device's home as a release wrote it, and beside it what that release
// showed. Neither file ever changes.
type shown struct {
	Folder, Link string
	Outputs      map[string]string // of each of fixtureScripts
}

var fixtureScripts = []string{
	`find . -mindepth 1 -printf '%p %y %m %n %s %T@ %l\n' | sort | cat -v`,
	`find . -type f -size +0 -exec sha256sum {} + | sort | cat -v`,
	`getfattr -dR . 2>/dev/null`,
	`git fsck --strict 2>&1; git status --porcelain; git log --format='%H %P %G? %an %s'`,
	`for v in $(git rev-list HEAD); do find .xetfs/versions/$v -type f -exec sha256sum {} + | sort; done | sha256sum`,
}

func (d *device) showAll() map[string]string {
	d.t.Helper()
	outputs := make(map[string]string)
	for _, script := range fixtureScripts {
		outputs[script] = d.sh(script)
	}
	s := d.status()
	outputs["status"] = fmt.Sprint(s.Head, s.Mode, s.Files, s.Size, s.LocalBytes, s.OnlyHereBytes, s.Pending, s.Pins, s.Conflicts)
	for _, p := range s.Peers {
		outputs["member "+p.Name] = p.ID + " " + p.Role
	}
	return outputs
}

func TestStoresOfEveryReleaseOpenWhole(t *testing.T) {
	t.Parallel()
	needProgram(t, "git", "ssh-keygen", "getfattr", "tar")
	archives, err := filepath.Glob("testdata/*.tar.gz")
	if must(t, err); len(archives) == 0 {
		t.Fatal("there is no fixture")
	}
	for _, archive := range archives {
		var want shown
		text, err := os.ReadFile(strings.TrimSuffix(archive, ".tar.gz") + ".json")
		must(t, err)
		must(t, json.Unmarshal(text, &want))
		a := newDevice(t, "desk").configure()
		_, err = a.exec("tar", "-C", a.home, "--no-same-owner", "-xf", archive)
		must(t, err)
		got := a.mount("--folder", want.Folder).showAll()
		for what, text := range want.Outputs {
			if got[what] != text {
				t.Errorf("%s: %s gives\n%s\nand gave\n%s", archive, what, got[what], text)
			}
		}
		a.run("verify")

		// It goes on as a member and a publisher.
		a.run("enable")
		a.put("later", "text")
		a.sync()
		member := newDevice(t, "new").join(a)
		reader := newDevice(t, "reader").mount("--join", want.Link, "--peer", a.status().Network.Listening[0].String())
		for _, d := range []*device{member, reader} {
			d.await("later", []byte("text"))
			d.expect("pinned/noise", noise(1, 200<<10))
		}
	}
}

// TestMakeAFixture writes testdata/NAME.tar.gz if XETFS_TEST_FIXTURE gives a NAME, and
// checks in any case that what a fixture holds outlasts a restart.
func TestMakeAFixture(t *testing.T) {
	t.Parallel()
	needProgram(t, "git", "ssh-keygen", "getfattr", "tar")
	a := newDevice(t, "desk").fast().mount()
	b := newDevice(t, "laptop").fast().join(a)
	c := newDevice(t, "viewer").fast().join(a, "--role", "reader")
	gone := newDevice(t, "gone").fast().join(a)
	a.sh(`printf '*.tmp\n' > .xetignore; seq 60000 > table; echo first > plan.md; echo old > deleted; mkdir -p empty many; touch many/{1..300}
		printf '#!/bin/sh\n' > run; chmod 755 run; ln run twin; ln -s plan.md link; mkfifo pipe; setfattr -n user.colour -v blue table
		truncate -s 3M sparse; echo end >> sparse; echo bytes > $'caf\xe9'; echo mine > many/scratch.tmp`)
	b.write("pinned/noise", noise(1, 200<<10))
	meet(a, b, c, gone)
	a.run("peers", "remove", a.dir, "gone")
	a.run("pin", a.path("pinned"))
	a.sh("rm deleted; sed -i 30000d table")
	a.run("commit", a.dir, "-m", "A named version")
	meet(a, b)
	a.offline()
	a.put("plan.md", "from the desk")
	b.put("plan.md", "from the laptop")
	meet(a, b, c)
	link := decode[struct{ Link string }](a, "publish", a.dir).Link
	link, _, _ = strings.Cut(link, "&")
	a.showAll() // which fetches every version
	a.run("disable")
	want := shown{a.status().ID, link, a.showAll()}
	a.run("stop")

	if name := os.Getenv("XETFS_TEST_FIXTURE"); name != "" {
		text, err := json.MarshalIndent(want, "", "  ")
		must(t, err)
		must(t, os.MkdirAll("testdata", 0o755))
		must(t, os.WriteFile("testdata/"+name+".json", append(text, '\n'), 0o644))
		_, err = a.exec("tar", "-C", a.home, "--exclude=BALLAST", "--exclude=daemon.*", "--sparse", "--numeric-owner", "-czf", "testdata/"+name+".tar.gz", ".")
		must(t, err)
	}
	if got := a.mount().showAll(); !reflect.DeepEqual(got, want.Outputs) {
		t.Errorf("after a restart it shows\n%q\nand before\n%q", got, want.Outputs)
	}
}
