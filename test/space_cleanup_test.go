package test

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"
)

type spaceCleaned struct {
	Versions, Bytes int64
	WaitingFor      []string `json:"waiting_for"`
}

func spaceClean(d *device, flags ...string) spaceCleaned {
	d.t.Helper()
	return decode[spaceCleaned](d, append([]string{"cleanup", "--max-age-days", "0"}, flags...)...)
}

func TestCleanupGivesSpaceBack(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").fast().mount()
	// Files that go lie between files that stay, so xorbs have to be repacked.
	for i := range 64 {
		a.write(fmt.Sprintf("%d/%d", min(i%8, 1), i), noise(byte(i), spaceMiB))
	}
	a.sync()
	a.sh("rm -r 1")
	if young := decode[spaceCleaned](a, "cleanup"); young.Versions > 0 || young.Bytes > spaceMiB {
		t.Errorf("with the usual age, cleanup dropped %+v", young)
	}
	before, dry := spaceUsed(a), spaceClean(a, "--dry-run")
	a.run("restore", a.path("1/1"))
	a.expect("1/1", noise(1, spaceMiB))
	a.sh("rm -r 1")
	done, after := spaceClean(a), spaceUsed(a)
	if t.Logf("du: %d, then %d", before, after); min(dry.Bytes, done.Bytes) < 56*spaceMiB || before-after < 50*spaceMiB {
		t.Errorf("the dry run gave %+v, and the cleanup %+v", dry, done)
	}
	spaceRestart(a).run("verify")
	for i := 0; i < 64; i += 8 {
		a.expect(fmt.Sprint("0/", i), noise(byte(i), spaceMiB))
	}
}

func TestCleanupWaitsForAnAbsentMemberUnlessForced(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	a.write("f", noise(1, spaceMiB))
	meet(a, b)
	b.run("stop")
	a.sh("rm f")
	if kept := spaceClean(a); kept.Bytes >= spaceMiB || !slices.Equal(kept.WaitingFor, []string{"b"}) {
		t.Errorf("while b is away: %+v", kept)
	}
	if forced := spaceClean(a, "--force", "--dry-run"); forced.Bytes < spaceMiB {
		t.Errorf("with --force: %+v", forced)
	}
	meet(a, b.mount())
	if done := spaceClean(a); done.Bytes < spaceMiB || len(done.WaitingFor) > 0 {
		t.Errorf("once b has caught up: %+v", done)
	}
}

func TestCleanupKeepsADeletedFileThatIsOpen(t *testing.T) {
	a := newDevice(t, "a").mount()
	a.write("f", noise(1, 2*spaceMiB))
	f, err := os.Open(spaceRestart(a).path("f"))
	must(t, err)
	defer func() { _ = f.Close() }()
	a.sh("rm f")
	spaceClean(a)
	if got, err := io.ReadAll(f); err != nil || !bytes.Equal(got, noise(1, 2*spaceMiB)) {
		t.Errorf("the open file gives %d bytes and %v", len(got), err)
	}
}

func TestCleanupDuringWritesLosesNothing(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	sources := t.TempDir()
	for i := range 4 {
		must(t, os.WriteFile(filepath.Join(sources, fmt.Sprint(i)), noise(byte(i), 300_000), 0o644))
	}
	stop := filepath.Join(sources, "stop")
	var writing sync.WaitGroup
	for _, d := range []*device{a, b} {
		writing.Go(func() {
			// The same content keeps becoming garbage and being wanted again.
			const loop = `for ((i = 0; ; i++)); do
				for n in 0 1 2 3; do cp %[1]s/$n %[2]s$n; done; echo $i >> %[2]s-count; sleep 0.03
				for n in 0 1 2 3; do dd if=%[2]s$n iflag=nocache count=0 status=none; cmp %[1]s/$n %[2]s$n; done
				if test -e %[3]s; then seq 0 $i | cmp - %[2]s-count; exit; fi; rm %[2]s[0-3]; sleep 0.03
			done`
			if _, err := d.trySh(fmt.Sprintf(loop, sources, d.name, stop)); err != nil {
				t.Error(err)
			}
		})
	}
	for _, d := range []*device{a, b, a, b} {
		if _, err := d.try("cleanup", "--max-age-days", "0"); err != nil {
			t.Error(err)
		}
	}
	must(t, os.WriteFile(stop, nil, 0o644))
	writing.Wait()
	if files := writersAgree(spaceRestart(a), spaceRestart(b)); len(files) != 10 {
		t.Errorf("the folder has %.10q", files)
	}
	for _, d := range []*device{a, b} {
		for i := range 4 {
			d.expect(fmt.Sprint("a", i), noise(byte(i), 300_000))
		}
		d.run("verify")
	}
}

func TestCleanupSurvivesAKill(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").fast().mount()
	want, cut := make(map[string]string), 0
	for round := range 8 {
		for i := range 16 {
			name, data := fmt.Sprintf("%d/%d-%d", min(i%8, 1), round, i), noise(byte(round*16+i), spaceMiB/2)
			if a.write(name, data); i%8 == 0 {
				want[name] = string(data)
			}
		}
		a.sync()
		a.sh("rm -r 1")
		cleanup := a.command(t.Context(), a.program, "cleanup", "--max-age-days", "0")
		must(t, cleanup.Start())
		time.Sleep(time.Duration(10+round*round*4) * time.Millisecond) // where the kill lands
		if a.kill(); cleanup.Wait() != nil {
			cut++
		}
		if !maps.Equal(a.mount().files(), want) {
			t.Fatalf("round %d changed the files", round)
		}
		a.run("verify")
		a.sh("git fsck")
	}
	spaceClean(a)
	if t.Logf("%d of 8 cleanups were cut short", cut); a.stats().Unique != 8*spaceMiB {
		t.Errorf("the store holds %+v", a.stats())
	}
}

func TestCommandsRacingWithUnmountEnd(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	a.run("mode", a.dir, "--conflicts", "3-way-merge")
	for round := range 4 {
		a.put("f", fmt.Sprint("a", round))
		b.put("f", fmt.Sprint("b", round))
		var racing sync.WaitGroup
		for _, args := range [][]string{{"cleanup"}, {"sync", b.dir}, {"pin", b.dir}, {"evict", b.dir}, {"log", b.path("f")}, {"status", b.dir}, {"commit", b.dir, "-m", "x"}} {
			racing.Go(func() { _, _ = b.try(args...) }) // each may find the folder gone
		}
		b.run("unmount", b.dir, "--force")
		racing.Wait()
		writersAgree(a, b.mount())
		b.sh(fmt.Sprintf("for text in a%d b%[1]d; do git grep -qw $text $(git rev-list HEAD); done", round))
	}
}
