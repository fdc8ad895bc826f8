package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/xetfs/xetfs/internal/control"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/sync/folder"
)

// slot keeps a folder open while its mount or any call uses it.
type slot struct {
	mu     sync.Mutex // held while the folder opens or closes
	folder *folder.Folder
	users  int
}

func (d *daemon) slot(id ident.Folder) *slot {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.slots[id] == nil {
		d.slots[id] = new(slot)
	}
	return d.slots[id]
}

// acquire returns the folder, which the caller must release. If it is not open,
// open opens it.
func (s *slot) acquire(open func() (*folder.Folder, error)) (_ *folder.Folder, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.folder == nil {
		if s.folder, err = open(); err != nil {
			return nil, err
		}
	}
	s.users++
	return s.folder, nil
}

func (s *slot) release() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.users--; s.users > 0 {
		return nil
	}
	f := s.folder
	s.folder = nil
	return f.Close()
}

// with calls fn with a folder, mounted or not.
func (d *daemon) with(id ident.Folder, fn func(*folder.Folder) error) error {
	s := d.slot(id)
	f, err := s.acquire(func() (*folder.Folder, error) { return folder.Open(d.device, id) })
	if err != nil {
		return err
	}
	return errors.Join(fn(f), s.release())
}

// relative returns path as seen from dir, if it is dir or lies beneath it.
func relative(dir, path string) (string, bool) {
	rest, ok := strings.CutPrefix(path+"/", strings.TrimSuffix(dir, "/")+"/")
	return strings.TrimSuffix(rest, "/"), ok
}

// enter finds the mount that holds path, and keeps it until the caller is Done.
func (d *daemon) enter(path string) (*mounted, string, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for point, m := range d.mounts {
		if rel, ok := relative(point, path); ok && m != nil && m.ctx.Err() == nil {
			m.calls.Add(1)
			return m, rel, nil
		}
	}
	return nil, "", NotMounted(path)
}

// NotMounted is the error for a path that is in no mounted folder.
func NotMounted(path string) error {
	return fmt.Errorf("%s is not in a mounted folder; xetfs status lists the folders, and xetfs mount mounts one", path)
}

// visit is a call's view of a mounted folder.
type visit struct {
	*folder.Folder
	control.Stream
	point string
	path  string // that the call named, relative to point
}

// inFolder makes a handler of fn, whose context ends when the folder is unmounted.
func inFolder[Request interface{ Where() string }, Result any](d *daemon, fn func(context.Context, Request, visit) (Result, error)) func(context.Context, Request, control.Stream) (Result, error) {
	return func(ctx context.Context, request Request, stream control.Stream) (none Result, err error) {
		m, path, err := d.enter(request.Where())
		if err != nil {
			return none, err
		}
		defer m.calls.Done()
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(m.ctx, cancel)()
		return fn(ctx, request, visit{m.folder, stream, m.point, path})
	}
}

// recordAt returns the known folder, mounted or not, that holds path.
func (d *daemon) recordAt(path string) (record, error) {
	r, ok := d.registry.get().find(func(r record) bool { return string(r.Path) == path })
	if m, _, err := d.enter(path); err == nil {
		defer m.calls.Done()
		return record{m.folder.ID(), []byte(m.point)}, nil
	} else if !ok {
		return r, err
	}
	return r, nil
}

func (d *daemon) forget(ctx context.Context, req control.Forced, _ control.Stream) (none control.None, err error) {
	r, err := d.recordAt(req.Where())
	if err != nil {
		return none, err
	}
	var stay func()
	defer func() {
		if stay != nil {
			stay()
		}
	}()
	check := func() error {
		if req.Force {
			return nil
		}
		return d.with(r.ID, func(f *folder.Folder) error {
			if stay == nil {
				stay = f.Leave()
			}
			return f.HandOver(ctx)
		})
	}
	if err := check(); err != nil {
		return none, err
	}
	if m, _, err := d.enter(string(r.Path)); err == nil {
		m.calls.Done()
		// Something may have been written since the check, until the mount is gone.
		err = d.with(r.ID, func(*folder.Folder) error {
			if err := d.unmount(m, req.Force); err != nil {
				return err
			}
			return check()
		})
		if err != nil {
			return none, err
		}
	}
	s := d.slot(r.ID)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.folder != nil {
		return none, errors.New("another command is using the folder; try again when it has ended")
	}
	err = d.registry.edit(func(all *records) {
		all.Folders = slices.DeleteFunc(all.Folders, func(o record) bool { return o.ID == r.ID })
	})
	if err != nil {
		return none, err
	}
	return none, folder.Erase(ctx, d.device, r.ID)
}
