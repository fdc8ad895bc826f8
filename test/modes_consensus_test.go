package test

import (
	"cmp"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// modesEachAlgorithm runs a story on the fewest voters that outlast one fault.
func modesEachAlgorithm(t *testing.T, story func(t *testing.T, voters []*device)) {
	modesTogether(t, map[string]string{"majority": "a b c", "raft": "a b c", "bft": "a b c d"}, func(t *testing.T, algorithm, names string) {
		voters := modesGroup(t, strings.Fields(names)...)
		modesSet(voters[0], "consensus", "--algorithm", algorithm)
		story(t, voters)
	})
}

func TestConsensusOutlivesAWriterALeaderAndARestartMidRound(t *testing.T) {
	t.Parallel()
	modesEachAlgorithm(t, func(t *testing.T, voters []*device) {
		writer, data := voters[1], noise(1, 4<<20)
		writer.write("d/large", data)
		writer.sync()
		writer.kill()
		for _, d := range modesBut(voters, writer) {
			d.await("d/large", data)
		}
		modesConnect(append(modesBut(voters, writer), writer.mount())...)

		leader := cmp.Or(modesNamed(voters, modesOf(writer).Leader), voters[0])
		leader.kill()
		rest := modesBut(voters, leader)
		rest[0].put("after", "after")
		modesAwait("after", "after", rest...)
		leader.mount()

		// Each device is killed in turn with a write of its own, and of every other, under way.
		texts := []string{string(data), "after"}
		for _, victim := range voters {
			for _, d := range voters {
				texts = append(texts, d.name+" as "+victim.name+" dies")
				d.put(d.name+victim.name, texts[len(texts)-1])
			}
			victim.run("commit", victim.dir, "-m", "Start a round")
			victim.kill()
			victim.mount()
		}
		modesConnect(voters...)
		writersHold(t, writersAgree(voters...), texts...)
		for _, d := range voters {
			if s := d.status(); s.Pending {
				t.Errorf("%s still waits: %+v", d.name, s)
			}
		}
	})
}

func TestAMinorityWaitsAndCannotLeaveConsensus(t *testing.T) {
	t.Parallel()
	modesEachAlgorithm(t, func(t *testing.T, voters []*device) {
		a, rest := voters[0], voters[1:]
		a.put("f", "agreed")
		a.sync()
		// A newcomer has only the certificate to go by.
		reader := newDevice(t, "reader").fast().join(a, "--role", "reader")
		reader.expectText("f", "agreed")
		modesCut(a, rest...)
		a.put("f", "minority")
		a.put("own", "own")
		modesStuck(a, "cannot be reached")
		a.refuses(1, "needs a quorum", "mode", a.dir, "best-effort")
		a.kill()
		a.mount().expectText("own", "own")
		if text := a.run("status", a.dir); !a.status().Pending || !strings.Contains(text, "pending") || !strings.Contains(text, "waits for the votes") {
			t.Errorf("status says\n%s", text)
		}
		writersHold(t, reader.files(), "agreed")

		a.run("disable")
		modesConnect(rest...)
		rest[0].put("f", "majority")
		modesAwait("f", "majority", rest...)
		all := append(slices.Clone(voters), reader)
		modesConnect(all...)
		writersHold(t, writersAgree(all...), "minority", "majority", "own")

		modesSet(a, "best-effort")
		meet(all...)
		modesCut(a, rest...)
		a.put("free", "free")
		modesAwait("free", "free", reader)
	})
}

func TestAThresholdRaisesTheQuorum(t *testing.T) {
	t.Parallel()
	voters := modesGroup(t, "a", "b", "c")
	a, b, c := voters[0], voters[1], voters[2]
	modesSet(a, "consensus", "--threshold", "100%")
	modesAwaitVoters("a b c", a, b, c)
	modesCut(a, c)
	a.put("f", "all or none")
	modesStuck(a, "3 of 3 voters: c cannot be reached")
	modesLacks("f", b)
	// What b has vouched for outlasts a cleanup there, and its writer.
	eventually(t, "b's copy", func() bool { return b.status().FetchedBytes > 0 })
	b.run("cleanup", "--max-age-days", "0", "--force")
	c.run("enable")
	a.sync()
	a.kill()
	c.run("disable")
	modesAwait("f", "all or none", b)

	b.put("g", "given up")
	modesStuck(b, "cannot be reached")
	b.sync("--set-aside")
	b.kill()
	s := b.mount().status()
	if modesLacks("g", b); s.Pending || len(s.SetAside) != 1 {
		t.Fatalf("after setting aside: %+v", s)
	}
	b.expectText(".xetfs/versions/"+s.SetAside[0]+"/g", "given up")
}

func modesAwaitVoters(names string, group ...*device) {
	for _, d := range group {
		d.t.Helper()
		eventually(d.t, "the voters "+names+" on "+d.name, func() bool { s := modesOf(d); return strings.Join(s.Voters, " ") == names && !s.Abstaining })
	}
}

// These daemons have the race detector if the test does.
func TestVotersFollowTheMembersThroughEveryAlgorithm(t *testing.T) {
	t.Parallel()
	a := newDevice(t, "a").mount("--mode", "consensus")
	a.put("alone", "alone")
	a.sync()
	b := newDevice(t, "b").join(a)
	modesAwaitVoters("a b", a, b)
	modesSet(a, "--algorithm", "raft")
	c := newDevice(t, "c").fast().join(a)
	modesAwaitVoters("a b c", a, b, c)
	d := newDevice(t, "d").fast().join(a)
	modesAwaitVoters("a b c d", a, b, c, d)
	modesSet(a, "--algorithm", "bft")
	d.put("d", "from d")
	modesAwait("d", "from d", a, b, c)
	a.refuses(1, "at least 4 voters", "peers", "remove", a.dir, "d")

	modesSet(a, "--algorithm", "raft")
	d.kill()
	for _, name := range []string{"d", "c"} {
		a.run("peers", "remove", a.dir, name)
	}
	modesAwaitVoters("a b", a, b)
	b.put("b", "from b")
	b.sync()
	a.run("peers", "remove", a.dir, "b")
	a.put("again", "alone again")
	a.sync()
	writersHold(t, a.files(), "alone", "from d", "from b", "alone again")
}

func TestAVoterRestoredFromABackupAbstainsUntilANewEpoch(t *testing.T) {
	t.Parallel()
	modesEachAlgorithm(t, func(t *testing.T, voters []*device) {
		a, restored, away := voters[0], voters[1], voters[2]
		a.put("early", "early")
		meet(voters...)
		restored.run("stop")
		must(t, exec.Command("cp", "-a", restored.home, restored.home+".backup").Run())
		// With one voter away, these need the vote of the one that will forget them.
		away.run("stop")
		restored.mount()
		a.put("f", "voted")
		restored.await("f", []byte("voted"))
		a.sync()
		epoch := modesOf(a).Epoch
		restored.run("stop")
		must(t, os.RemoveAll(restored.home))
		must(t, os.Rename(restored.home+".backup", restored.home))
		restored.mount().await("f", []byte("voted"))
		a.put("late", "late")
		modesStuck(a, "must still fetch it and vouch")
		eventually(t, "the warning", func() bool { return strings.Contains(strings.Join(restored.status().Warnings, " "), "backup") })
		if s := modesOf(restored); !s.Abstaining || s.Epoch != epoch {
			t.Fatalf("the restored voter: %+v", s)
		}

		away.mount()
		eventually(t, "a new epoch", func() bool { s := modesOf(restored); return s.Epoch > epoch && !s.Abstaining })
		writersHold(t, writersAgree(voters...), "early", "voted", "late")
		away.kill()
		a.put("again", "again")
		modesAwait("again", "again", restored)
	})
}
