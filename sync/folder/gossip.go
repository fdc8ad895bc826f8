package folder

import (
	"context"

	"github.com/xetfs/xetfs/store/ident"
)

// gossipLoop takes in the versions of members that are not connected.
func (f *Folder) gossipLoop() {
	f.net.SetLibrary(library{f})
	for {
		via, state, err := f.net.Rumour(f.ctx)
		if err != nil {
			return
		}
		state.Settled = ident.Git{} // it is not that peer's
		ctx, cancel := context.WithTimeout(f.ctx, f.device.FetchTimeout)
		if err := f.pull(ctx, via, state); err != nil {
			f.logger.Debug("cannot follow gossip; the peer will announce the version itself", "error", err)
		}
		cancel()
	}
}
