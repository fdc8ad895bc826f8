package test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

// shows waits until the folder has exactly these files.
func (d *device) shows(want map[string]string) {
	d.t.Helper()
	d.sync()
	if got := d.files(); !reflect.DeepEqual(got, want) {
		d.t.Fatalf("%s has %q, want %q", d.name, got, want)
	}
}

func TestIgnoredFilesWorkNormallyAndStayHere(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	rules := "\xff\xfe" + strings.Join(strings.Split("*.log\r\n!kept.log\r\nbuild/\r\n.env\r\n", ""), "\x00") + "\x00"
	a.put("old.log", "synced first")
	a.put(".xetignore", rules)
	a.put("src/main.c", "code")
	a.sync()
	head, large := a.status().Head, noise(1, 3<<20)
	a.sh("echo 1 > a.log; echo 2 > src/.main.c.swp; mkdir -p src/build/deep; echo 3 > src/build/deep/x; ln a.log b.log; ln -s x .#lock; echo 4 > .env")
	a.write("src/build/large", large)
	a.sh("sed -i s/4/5/ .env; cp src/build/large src/build/twin")
	a.sync()
	if s := a.status(); s.Pending || s.Files != 3 || a.sh("git status --porcelain") != "" {
		t.Errorf("ignored files show as changes: %+v", s)
	}
	// Only the time of the top directory, which sed's temporary file moved, may have changed.
	if changed := a.sh("git diff --name-only " + head); changed != "" {
		t.Errorf("history has %s", changed)
	}
	synced := map[string]string{".xetignore": rules, "old.log": "synced first", "src/main.c": "code"}
	b.shows(synced)
	if got := b.stats().Unique; got > 1000 {
		t.Errorf("b has %d bytes of content", got)
	}

	// They outlast a kill, an eviction of the same bytes, and a cleanup.
	a.write("copy", large)
	a.sync("--copies", "2")
	a.run("evict", a.dir)
	a.sh("rm copy; echo 6 >> a.log")
	a.kill()
	a.mount()
	meet(a, b)
	for _, d := range []*device{b, a} {
		d.run("cleanup", "--max-age-days", "0", "--force")
	}
	b.run("disable")
	a.run("stop")
	a.mount()
	a.expect("src/build/twin", large)
	if got := a.sh("cat b.log .env src/.main.c.swp src/build/deep/x; readlink .#lock"); got != "1\n6\n5\n2\n3\nx" {
		t.Errorf("the ignored files hold %q", got)
	}
	a.run("verify")
	a.refuses(1, "they are ignored", "forget", a.dir)

	meet(a, b)
	a.sh("mv src/build src/out; mv a.log a.txt; echo k > kept.log; mv src/main.c main.log; echo more >> old.log")
	a.sync("--copies", "2")
	a.run("disable")
	b.shows(map[string]string{
		".xetignore": rules, "old.log": "synced firstmore\n", "main.log": "code", "a.txt": "1\n6\n", "kept.log": "k\n",
		"src/out/deep/x": "3\n", "src/out/large": string(large), "src/out/twin": string(large),
	})

	stored := a.stats().Stored
	a.write("big.log", noise(2, 3<<20))
	a.sh("rm big.log")
	eventually(t, "the cleanup to free the file", func() bool { a.run("cleanup"); return a.stats().Stored < stored+1<<20 })
}

func TestIgnoredFilesMeetAPeersChanges(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	a.sh("echo '*.o' > .xetignore; mkdir -p moved/sub gone replaced; for d in moved/sub gone replaced; do echo x > $d/x; done")
	a.sync("--copies", "2")
	b.sh("for d in moved moved/sub gone replaced .; do echo $d > $d/b.o; done")
	b.run("stop") // so that nothing of it is in memory
	b.mount()
	meet(a, b)
	held, err := os.OpenFile(b.path("moved/b.o"), os.O_WRONLY|os.O_APPEND, 0)
	must(t, err)

	a.sh("mv moved there; rm -r gone replaced; echo file > replaced; echo theirs > t; ln t b.o; rm t")
	meet(a, b)
	_, err = held.WriteString("later\n")
	must(t, err)
	must(t, held.Close())
	if got := b.sh("cat there/b.o there/sub/b.o gone/b.o replaced replaced.conflict-b-*/b.o b.o b.conflict-b-*.o; ls | wc -l"); got != "moved\nlater\nmoved/sub\ngone\nfile\nreplaced\ntheirs\n.\n6" {
		t.Errorf("b has %q", got)
	}
	synced := map[string]string{".xetignore": "*.o\n", "there/sub/x": "x\n", "replaced": "file\n", "b.o": "theirs\n"}
	b.sync()
	a.shows(synced)
	if a.sh("ls") != "b.o\nreplaced\nthere" {
		t.Errorf("a has %s", a.sh("ls"))
	}

	// A peer's edit of the rules reveals nothing. One made here does.
	a.put(".xetignore", "")
	meet(a, b)
	b.put("gone/new", "n")
	b.sync()
	synced[".xetignore"], synced["gone/new"] = "", "n"
	a.shows(synced)
	b.sh("touch .xetignore")
	b.sync()
	a.shows(b.files())
}

func TestEverydayToolsPublishNoIgnoredFile(t *testing.T) {
	t.Parallel()
	needProgram(t, "rsync")
	a, b := pair(t)
	a.sh(`echo tracked > kept.o; printf '/.env\n*.o\n/config/key\n*.tmp\n' > .xetignore; mkdir config; echo 1 > config/public`)
	a.sync("--copies", "2")
	b.sh(`src=$(mktemp -d); echo secret > $src/.env; echo secret > $src/x.o; rsync -a $src/ .; rm -r $src
		sed -i.bak s/secret/same/ .env; ln -s secret l.o; ln -sfn secret2 l.o; echo secret > config/key; echo wanted > note.tmp
		mkdir -p .Trash-1000/files; mv x.o .Trash-1000/files/x; echo secret > a.tmp; mv a.tmp a.tmp~`)
	// A synced file that matches stays synced when an editor moves it away to save it.
	b.sh("mv kept.o kept; sleep 0.1; echo edited > kept.o; rm kept")
	a.sh("echo same > t; ln t .env; rm t; mv config settings")
	meet(a, b)
	b.sh("echo secret >> .env.conflict-*; chmod g+w .xetignore")
	b.sync()
	// The rules hold while they are being replaced, and only what they stop ignoring is published.
	b.sh("mv .xetignore old; sleep 0.1; echo secret > y.o; grep -v tmp old > .xetignore; rm old")
	meet(a, b)
	a.shows(map[string]string{
		".xetignore": "/.env\n*.o\n/config/key\n", "kept.o": "edited\n", ".env": "same\n", "settings/public": "1\n", "note.tmp": "wanted\n",
	})
	if a.sh("find . -type l") != "" || b.sh("cat .env.bak .env.conflict-* .Trash-1000/files/x settings/key y.o a.tmp~ | grep -c secret") != "6" {
		t.Errorf("a has %s, and b %q", a.sh("ls -a"), b.files())
	}

	// A directory that joins brings rules of its own.
	c := newDevice(t, "c").fast()
	c.put(".xetignore", "*.pem\n")
	c.put("key.pem", "secret")
	meet(a, c.join(a))
	if _, leaked := a.files()["key.pem"]; leaked || c.files()["key.pem"] != "secret" {
		t.Errorf("a has %q, and c %q", a.files(), c.files())
	}
}

func TestImportKeepsIgnoredFilesHere(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a")
	all := map[string]string{".xetignore": "node_modules\n[oops\n", "app/main.js": "1", "app/node_modules/lib/x.js": "2", "app/.main.js.swp": "3"}
	for name, text := range all {
		a.put(name, text)
	}
	a.mount("--move")
	a.shows(all)
	newDevice(t, "b").join(a).shows(map[string]string{".xetignore": all[".xetignore"], "app/main.js": "1"})
	if w := a.status().Warnings; len(w) != 1 || !strings.Contains(w[0], "line 2") {
		t.Errorf("the warnings are %q", w)
	}
	a.run("stop")
	if left, _ := os.ReadDir(a.dir); len(left) > 0 {
		t.Errorf("--move left %v", left)
	}
	a.mount().shows(all)
}

// Each file's text is unique, and says whether it may leave its device.
func TestRandomWorkLosesAndLeaksNoIgnoredFile(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").fast().mount()
	a.put(".xetignore", "*.o\n")
	b := newDevice(t, "b").fast().join(a)
	r := rand.New(rand.NewPCG(uint64(setting("XETFS_TEST_SEED", 1)), 0))
	dir := func() string { return []string{"p", "q", "p/p", "p/q", "q/p", "p/p/q"}[r.IntN(6)] }
	secrets := make(map[string]bool)
	for round := range 40 {
		for step := range 4 {
			text := fmt.Sprintf("secret %d %d", round, step)
			if name := fmt.Sprintf("%s/%d-%d.o", dir(), round, step); os.MkdirAll(filepath.Dir(b.path(name)), 0o755) == nil && os.WriteFile(b.path(name), []byte(text), 0o644) == nil {
				secrets[text] = true
			}
			// Any of these may fail, as it would in a plain directory.
			switch from, to := a.path(dir()), a.path(dir()); r.IntN(5) {
			case 0:
				_ = os.RemoveAll(from)
			case 1, 2:
				_ = os.Rename(from, to)
			case 3:
				_, _ = os.RemoveAll(from), os.WriteFile(from, []byte("in the way"), 0o644)
			default:
				_, _, _ = os.Remove(from), os.MkdirAll(from, 0o755), os.WriteFile(from+"/f", []byte("shared"), 0o644)
			}
		}
		if round%10 == 5 {
			b.kill()
			b.mount()
		}
		if round%2 == 0 {
			meet(a, b)
		}
	}
	meet(a, b)
	b.run("cleanup", "--max-age-days", "0", "--force")
	b.run("stop")
	here := b.mount().files()
	for name, text := range a.files() {
		if secrets[text] || here[name] != text {
			t.Errorf("a has %q at %s, and b %q", text, name, here[name])
		}
	}
	for _, text := range here {
		delete(secrets, text)
	}
	if len(secrets) > 0 {
		t.Errorf("b has lost %v", secrets)
	}
}
