package control

import (
	"time"

	"github.com/xetfs/xetfs/sync/merge"
)

// ModeRequest changes what is given of a folder's mode.
type ModeRequest struct {
	Target
	Strategy merge.Strategy
	Window   *time.Duration
}

// ModeResult is a folder's mode.
type ModeResult struct {
	Mode      string         `json:"mode"`
	Conflicts merge.Strategy `json:"conflicts"`
	Window    float64        `json:"window_seconds"`
}

// FirstMode is the sync mode that a new folder is to have.
type FirstMode struct{ Mode string }
