package test

import (
	"os"
	"testing"
)

func TestAnUnmountShortensALongJournalAndLosesNothingOfIt(t *testing.T) {
	// With no commits, only the journal has the changes.
	d := newDevice(t, "a").configure("git_auto_commit = false").mount()
	d.sh(`mkdir many; for i in $(seq 600); do echo $i > many/$(printf %0200d $i); done
		echo text > f; ln f many/g; mkfifo pipe; touch -a -d @5 f`)
	const describe = `find . | sort | xargs stat -c '%n %F %i %h %a %s %.9X %.9Y %.9Z' | cksum; cat many/* | cksum`
	size := func() int64 {
		info, err := os.Stat(faultJournal(d))
		must(t, err)
		return info.Size()
	}
	want, long := d.sh(describe), size()
	if posixRemount(d); size() > long/20 {
		t.Errorf("a journal of %d bytes still has %d", long, size())
	}
	if got := d.sh(describe); got != want {
		t.Errorf("the folder sums to %s, and did to %s", got, want)
	}
}
