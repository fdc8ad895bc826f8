package daemon

import (
	"cmp"
	"context"
	"fmt"
	"net/http"

	"github.com/xetfs/xetfs/internal/control"
	"github.com/xetfs/xetfs/sync/folder"
)

func (d *daemon) modeRoutes(mux *http.ServeMux) {
	control.Handle(mux, control.Mode, inFolder(d, func(_ context.Context, req control.ModeRequest, v visit) (control.ModeResult, error) {
		p := v.Policy()
		if p.Strategy = cmp.Or(req.Strategy, p.Strategy); req.Window != nil {
			p.Window = *req.Window
		}
		return control.ModeResult{Mode: folder.BestEffort, Conflicts: p.Strategy, Window: p.Window.Seconds()}, v.SetPolicy(p)
	}))
}

// setFirstMode gives a new folder the mode that xetfs mount names.
func setFirstMode(_ context.Context, _ *folder.Folder, first control.FirstMode, _ bool) error {
	if first.Mode != "" && first.Mode != folder.BestEffort {
		return fmt.Errorf("there is no sync mode %q", first.Mode)
	}
	return nil
}
