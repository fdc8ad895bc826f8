package test

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

// writersAgree meets devices, checks that they show one sound tree, and returns it.
func writersAgree(devices ...*device) map[string]string {
	t := devices[0].t
	t.Helper()
	meet(devices...)
	files := devices[0].files()
	for _, d := range devices {
		if got := d.files(); !maps.Equal(got, files) {
			t.Fatalf("%s shows %.40q, and %s shows %.40q", d.name, got, devices[0].name, files)
		}
	}
	return files
}

// writersHold checks that files have exactly these texts, under whatever names.
func writersHold(t testing.TB, files map[string]string, texts ...string) {
	t.Helper()
	if !slices.Equal(slices.Sorted(maps.Values(files)), slices.Sorted(slices.Values(texts))) {
		t.Fatalf("the folder has %.60q, want the texts %.60q", files, texts)
	}
}

// writersPart gives every device all content, and disconnects them.
func writersPart(devices ...*device) {
	devices[0].t.Helper()
	writersAgree(devices...)
	for _, d := range devices {
		d.run("disable")
	}
}

// writersPrint checks a script's output.
func writersPrint(d *device, script, want string) {
	d.t.Helper()
	if got := d.sh(script); got != want {
		d.t.Fatalf("%s: %s gives %.500q, want %.500q", d.name, script, got, want)
	}
}

func writersTrio(t testing.TB) (a, b, c *device) {
	a, b = pair(t)
	return a, b, newDevice(t, "c").join(a)
}

func TestEditsMadeApartBothSurvive(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	a.sh("echo -n base | tee f g")
	writersPart(a, b)
	a.put("f", "f first")
	b.put("f", "f second")
	b.put("g", "g first")
	a.put("g", "g second")
	writersHold(t, writersAgree(a, b), "f first", "f second", "g first", "g second")
	writersPrint(b, "cat f f.conflict-a-* g g.conflict-b-*", "f secondf firstg secondg first")
	if s := a.status(); len(s.Conflicts) != 2 {
		t.Errorf("status lists the conflicts %q", s.Conflicts)
	}
}

func TestThreeWritersAgreeInEveryOrderOfMeeting(t *testing.T) {
	t.Parallel()
	a, b, c := writersTrio(t)
	for i, order := range [][3]*device{{a, b, c}, {a, c, b}, {b, a, c}, {b, c, a}, {c, a, b}, {c, b, a}} {
		a.sh("rm -f f*; echo -n base > f")
		writersPart(a, b, c)
		for _, d := range order {
			d.put("f", fmt.Sprint(d.name, i))
			d.sync()
		}
		c.sh("rm f")
		meet(order[0], order[1])
		order[0].run("disable")
		meet(order[1], order[2])
		writersHold(t, writersAgree(a, b, c), fmt.Sprint("a", i), fmt.Sprint("b", i))
	}
}

func TestRenamesMadeApartLoseNoFile(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	a.sh("mkdir d p q; echo -n base > f; echo -n 1 > d/1; echo -n 2 > p/2; echo -n 3 > q/3")
	writersPart(a, b)
	a.sh("echo -n edited > f; mv d x; echo -n 4 > x/4; mv p q/")
	b.sh("mv f g; mv d y; echo -n 5 > y/5; mv q p/")
	writersHold(t, writersAgree(a, b), "edited", "1", "2", "3", "4", "5")
	a.expectText("g", "edited")
}

func TestNothingDeletedReturnsWithAnAbsentDevice(t *testing.T) {
	t.Parallel()
	a, b, c := writersTrio(t)
	a.sh("mkdir d; echo -n old | tee f d/g")
	writersAgree(a, b, c)
	c.run("stop")
	a.sh("rm -r f d")
	a.offline()
	c.mount().put("new", "new")
	writersHold(t, writersAgree(b, c), "new")
	writersHold(t, writersAgree(a, b, c), "new")
	writersPrint(c, "ls", "new")
}

func TestSequentialEditsIgnoreClocks(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	for _, strategy := range []string{"version-vector", "last-write-wins"} {
		a.run("mode", a.dir, "--conflicts", strategy)
		for _, year := range []string{"2001", "2099"} {
			b.sh(fmt.Sprintf("echo -n %s > f; touch -d %[1]s-01-01 f", year))
			writersHold(t, writersAgree(a, b), year)
			a.put("f", "after "+year)
			writersHold(t, writersAgree(a, b), "after "+year)
		}
	}
}

// TestRewritingOneFileOnBothLeavesFewCopies runs for XETFS_TEST_SECONDS.
func TestRewritingOneFileOnBothLeavesFewCopies(t *testing.T) {
	a, b := pair(t)
	var writing sync.WaitGroup
	for _, d := range []*device{a, b} {
		writing.Go(func() {
			loop := "while ((SECONDS < %d)); do echo %s $((++i)) > f; sleep 0.0$((RANDOM %% 6)); done"
			if _, err := d.trySh("i=0; " + fmt.Sprintf(loop, setting("XETFS_TEST_SECONDS", 8), d.name)); err != nil {
				t.Error(err)
			}
		})
	}
	writing.Wait()
	files, head := writersAgree(a, b), a.status().Head
	if t.Logf("%d files after %s versions", len(files), a.sh("git rev-list --count HEAD")); len(files) > 7 {
		t.Errorf("too many conflict copies: %q", files)
	}
	for range 10 {
		if meet(a, b); b.status().Head != head {
			t.Fatalf("commits go on after the writes:\n%s", a.sh("git log -5 --stat"))
		}
	}
}

func TestTheSameTreeMadeOnBothIsNoConflict(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	writersPart(a, b)
	for i, d := range []*device{a, b} {
		d.write("d/e/large", noise(1, 2<<20))
		d.sh(fmt.Sprintf("echo -n text > d/f; : > d/empty; ln -s f d/link; find d -exec touch -hd 201%d-01-01 {} +", i))
	}
	writersHold(t, writersAgree(a, b), string(noise(1, 2<<20)), "text", "")
	writersPrint(a, "ls . d | xargs", ".: d d: e empty f link")
}

func TestACopiedDeviceLosesNoWriteAndIsNamed(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	a.put("f", "base")
	writersAgree(a, b)
	a.run("stop")
	c := newDevice(t, "c")
	b.sh("cp -a " + a.home + " " + c.home)
	c.mount("--folder", a.mount().status().ID)
	a.sh("echo -n a1 > from-a; echo -n a2 >> f")
	c.sh("echo -n c1 > from-c; echo -n c2 > from-c2")
	for _, d := range []*device{a, b, c} {
		eventually(t, "a warning on "+d.name, func() bool { return strings.Contains(fmt.Sprint(d.status().Warnings), "identity clash: a ") })
	}
	writersHold(t, writersAgree(a, b, c), "a1", "basea2", "c1", "c2")
}

func TestAWipedDeviceJoinsAgainWithoutHarm(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	a.put("from-a", "a")
	b.write("from-b", noise(2, 2<<20))
	b.sync("--copies", "2")
	for _, wiped := range []string{"store", "."} {
		b.run("stop")
		_, err := os.Stat(filepath.Join(b.home, wiped))
		must(t, errors.Join(err, os.RemoveAll(filepath.Join(b.home, wiped))))
		b.join(a)
		writersHold(t, writersAgree(a, b), "a", string(noise(2, 2<<20)))
	}
}

func TestATreeDeletedBeforeItWasReadIsRestoredOnEither(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	a.write("d/e/large", noise(3, 3<<20))
	a.put("d/small", "small")
	for _, d := range []*device{b, a} {
		meet(a, b)
		a.sh("rm -r d")
		meet(a, b)
		d.run("restore", d.path("d"))
		if fetched := d.status().FetchedBytes; fetched > 0 {
			t.Errorf("restoring on %s fetched %d bytes", d.name, fetched)
		}
		writersHold(t, writersAgree(a, b), "small", string(noise(3, 3<<20)))
	}
}

func TestAFileOpenForWritingOutlivesAPeersChange(t *testing.T) {
	a, b := pair(t)
	for _, early := range []string{"", "early "} {
		for change, left := range map[string][]string{"rm f": nil, "echo -n theirs > f": {"theirs"}} {
			a.sh("rm -f f*; echo -n 'base ' > f")
			meet(a, b)
			f, err := os.OpenFile(b.path("f"), os.O_RDWR|os.O_APPEND, 0)
			must(t, err)
			if early != "" {
				_, err = f.WriteString(early)
				must(t, err)
			}
			a.sh(change)
			meet(a, b)
			_, err = f.WriteString("late")
			got, readErr := io.ReadAll(io.NewSectionReader(f, 0, 100))
			must(t, errors.Join(err, readErr, f.Close()))
			want := "base " + early + "late"
			if string(got) != want {
				t.Errorf("after %q the descriptor reads %q, want %q", change, got, want)
			}
			writersHold(t, writersAgree(a, b), append(left, want)...)
		}
	}
}

func TestAPatchOfAnUnfetchedFileOutlivesDeleteAndCleanup(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	data := noise(4, 4<<20)
	a.write("f", data)
	meet(a, b)
	b.run("disable")
	b.sh("echo -n patch | dd of=f bs=4096 seek=500 conv=notrunc status=none")
	a.sh("rm f")
	a.sync()
	a.run("cleanup", "--max-age-days", "0")
	copy(data[500*4096:], "patch")
	writersHold(t, writersAgree(a, b), string(data))
}

func TestCommitsMadeApartInANestedRepositoryAreBothKept(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	a.sh("git init -qb main r; cd r; echo base > base; git add .; git commit -qm base")
	writersPart(a, b)
	const commit = "cd r; echo %s > %[1]s; git add .; git commit -qm %[1]s; git rev-parse HEAD"
	ofA, ofB := a.sh(fmt.Sprintf(commit, "a")), b.sh(fmt.Sprintf(commit, "b"))
	writersAgree(a, b)
	for _, d := range []*device{a, b} {
		writersPrint(d, "cd r; git fsck >&2; git show "+ofA+":a "+ofB+":b", "a\nb")
		writersPrint(d, "cd r; git log --branches --format=%s | sort | xargs", "a b base")
	}
}

func TestRandomWorkOnThreeDevicesEndsOnOneTree(t *testing.T) {
	t.Parallel()
	a, b, c := writersTrio(t)
	seed := uint64(setting("XETFS_TEST_SEED", 1))
	var working sync.WaitGroup
	const steps = 60
	for i, d := range []*device{a, b, c} {
		working.Go(func() {
			r := rand.New(rand.NewPCG(seed, uint64(i)))
			name := func() string { return fmt.Sprintf("d%d/f%d", r.IntN(3), r.IntN(3)) }
			for step := range steps {
				// These may fail, since peers take names away.
				_, _ = d.trySh([]string{
					"echo $RANDOM > " + name(), "echo $RANDOM > " + name(), "mkdir -p d0 d1 d2", "rm " + name(), "mv " + name() + " " + name(),
					fmt.Sprintf("mv -T d%d d%d", r.IntN(3), r.IntN(3)), fmt.Sprintf("rm -r d%d", r.IntN(3)),
				}[r.IntN(7)])
				_, err := d.trySh(fmt.Sprintf("mkdir -p kept; echo %d >> kept/%s", step, d.name))
				if r.IntN(6) == 0 && err == nil {
					_, err = d.try([]string{"disable", "enable"}[r.IntN(2)])
				}
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
	working.Wait()
	writersAgree(a, b, c)
	for _, d := range []*device{a, b, c} {
		writersPrint(d, fmt.Sprintf("for f in a b c; do seq 0 %d | diff - kept/$f; done; ls kept | xargs; git fsck --no-dangling 2>&1", steps-1), "a b c")
	}
}
