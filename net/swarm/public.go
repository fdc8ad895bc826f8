package swarm

import (
	"context"
	"net"
)

// UsesCAS reports whether Advertise and Find can reach anybody.
func (h *Host) UsesCAS() bool { return h.wantsCAS() }

// Pace returns conn under the Host's limits on upload and download. A wait for its
// turn ends with ctx.
func (h *Host) Pace(ctx context.Context, conn net.Conn) net.Conn {
	if h.upload == nil && h.download == nil {
		return conn
	}
	return pacedConn{conn, ctx, h}
}

type pacedConn struct {
	net.Conn
	ctx  context.Context
	host *Host
}

func (c pacedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(c.host.download.cut(p))
	if err == nil {
		err = c.host.download.wait(c.ctx, n)
	}
	return n, err
}

func (c pacedConn) Write(p []byte) (done int, err error) {
	for done < len(p) && err == nil {
		piece := c.host.upload.cut(p[done:])
		if err = c.host.upload.wait(c.ctx, len(piece)); err != nil {
			break
		}
		var n int
		n, err = c.Conn.Write(piece)
		done += n
	}
	return done, err
}
