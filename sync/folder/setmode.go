package folder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xetfs/xetfs/internal/pulse"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/sync/members"
	"github.com/xetfs/xetfs/sync/mode"
)

// autoSource is the ModeChange.Source that has the voters elect one.
const autoSource = "auto"

// ModeChange is a sync mode as an admin asks for it. What is left out stays as it is
// if the Kind does. Otherwise the source or broadcaster is this device, and the
// algorithm is majority.
type ModeChange struct {
	Kind         mode.Kind
	Source       string
	Broadcasters []string
	Queue        int
	Algorithm    *mode.Algorithm
	Threshold    *mode.Threshold
}

const (
	// rollCallTime is how long voters that are not connected get to be heard through others.
	rollCallTime = 3 * time.Second
	// changeTime is how long a command waits for the voters to end an epoch.
	changeTime = time.Minute
)

func (f *Folder) configOf(change ModeChange, was mode.Config) (c mode.Config, err error) {
	if c = was; change.Kind != was.Kind {
		c = mode.Config{Kind: change.Kind}
		if c.Kind == mode.Designated || c.Kind == mode.Broadcast {
			c.Publishers = []ident.Device{f.me}
		}
	}
	switch c.Kind {
	case mode.Designated:
		if change.Source == autoSource {
			c.Publishers = nil
		} else if change.Source != "" {
			c.Publishers, err = f.writersNamed(change.Source)
		}
	case mode.Broadcast:
		if c.Queue = cmp.Or(change.Queue, c.Queue, mode.DefaultQueue); len(change.Broadcasters) > 0 {
			c.Publishers, err = f.writersNamed(change.Broadcasters...)
		}
	case mode.Consensus:
		if change.Algorithm != nil && *change.Algorithm != c.Algorithm {
			c.Algorithm, c.Threshold = *change.Algorithm, mode.Threshold{}
		}
		if change.Threshold != nil {
			c.Threshold, err = *change.Threshold, checkThreshold(c, *change.Threshold, len(mode.Writers(f.log.Load())))
		}
	}
	return c, err
}

func checkThreshold(c mode.Config, t mode.Threshold, voters int) error {
	if c.Algorithm != mode.Majority {
		return fmt.Errorf("%s has a fixed quorum; --threshold goes with --algorithm majority", c.Algorithm)
	}
	if t.Votes > voters || t.Votes > 0 && t.Votes <= voters/2 {
		return fmt.Errorf("with %d voters the threshold must be from %d to %d votes", voters, voters/2+1, voters)
	}
	return nil
}

func (f *Folder) writersNamed(names ...string) (devices []ident.Device, err error) {
	for _, name := range names {
		m, err := f.log.Load().Find(name)
		if err != nil {
			return nil, err
		}
		if m.Role < members.Writer {
			return nil, fmt.Errorf("%s is a reader; make it a writer first with xetfs peers role", m.Name)
		}
		if !slices.Contains(devices, m.Device) {
			devices = append(devices, m.Device)
		}
	}
	if len(devices) > mode.MaxDevices {
		return nil, fmt.Errorf("a folder can have %d broadcasters at most; name fewer", mode.MaxDevices)
	}
	return devices, nil
}

// SetMode changes the sync mode on every device, and returns once it is in force here.
// It refuses to enter or leave a mode that votes while too few voters can be reached.
func (f *Folder) SetMode(ctx context.Context, change ModeChange) error {
	v := f.regime.view.Load()
	c, err := f.configOf(change, v.Wanted.Config)
	if err != nil || c.Equal(v.Config) && v.Record == v.Wanted.Record {
		return err
	}
	if f.Role() != members.Admin {
		return members.ErrNotAdmin
	}
	writers := mode.Writers(f.log.Load())
	if err := c.Check(len(writers)); err != nil {
		return err
	}
	if v.Config.Votes() {
		err = f.rollCall(ctx, "changing the mode", v.Voters, v.Quorum)
	}
	if c.Votes() && err == nil {
		err = f.rollCall(ctx, "the new mode", writers, c.Quorum(len(writers)))
	}
	if err == nil && !c.Equal(v.Wanted.Config) {
		f.catchUp(ctx)
		err = f.editLog(func(log *members.Log) (*members.Log, error) {
			heads, err := f.cutoff()
			if err != nil {
				return nil, err
			}
			return mode.Set(log, f.device.Key, c, heads)
		})
	}
	if err != nil {
		return err
	}
	err = f.awaitEpoch(ctx, func(v *mode.View) bool {
		return v.Record == v.Wanted.Record && (!v.Config.Elects() || len(v.Publishers()) > 0)
	})
	if err == nil {
		f.catchUp(ctx)
	}
	return err
}

// rollCall fails unless a quorum of voters can be reached.
func (f *Folder) rollCall(ctx context.Context, purpose string, voters []ident.Device, quorum int) error {
	for start, hurried := time.Now(), false; ; {
		here := f.reachable(voters, start)
		if len(here) >= quorum {
			return nil
		}
		if !hurried {
			hurried = true
			f.reconnect(ctx)
		} else if time.Since(start) > rollCallTime || !pulse.Sleep(ctx, mode.Tick) {
			return fmt.Errorf("%s needs a quorum of %d of the %d voters, and %s cannot be reached; connect them and try again",
				purpose, quorum, len(voters), strings.Join(f.names(without(voters, here)), ", "))
		}
	}
}

func without(devices, others []ident.Device) []ident.Device {
	return slices.DeleteFunc(slices.Clone(devices), func(d ident.Device) bool { return slices.Contains(others, d) })
}

// awaitEpoch waits until the heads are in line with a view that ok takes.
func (f *Folder) awaitEpoch(ctx context.Context, ok func(*mode.View) bool) error {
	ctx, cancel := context.WithTimeout(ctx, changeTime)
	defer cancel()
	for now := f.position(); now.gate.View != f.regime.view.Load() || !ok(now.gate.View); now = f.position() {
		select {
		case <-now.changed:
		case <-ctx.Done():
			return errors.New("the voters have not agreed to the change yet; it takes effect when they do, and xetfs status shows it until then")
		}
	}
	return nil
}

// checkVotersWithout refuses to take the vote from d if the mode could not run then.
func (f *Folder) checkVotersWithout(d ident.Device) error {
	v, rest := f.regime.view.Load(), without(mode.Writers(f.log.Load()), []ident.Device{d})
	if v.Wanted.Config.Algorithm == mode.BFT && f.log.Load().Member(d).Role >= members.Writer {
		return v.Wanted.Config.Check(min(len(rest), mode.MaxDevices))
	}
	return nil
}

// unseat has the voters go on without d. That comes before its removal, since they
// may need its vote to do so.
func (f *Folder) unseat(ctx context.Context, d ident.Device) error {
	v := f.regime.view.Load()
	if !slices.Contains(v.Voters, d) {
		return nil
	}
	err := f.rollCall(ctx, "removing a voter", v.Voters, v.Quorum)
	if err == nil && f.log.Load().Member(d).Role >= members.Writer {
		err = f.setRole(d, members.Reader)
	}
	if err != nil {
		return err
	}
	return f.awaitEpoch(ctx, func(v *mode.View) bool { return !slices.Contains(v.Voters, d) })
}
