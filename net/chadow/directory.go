package chadow

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"
)

// maxPerAddress bounds the connections from one IP address.
const maxPerAddress = 256

// DirectoryConfig is what a Directory is made of.
type DirectoryConfig struct {
	// Dir is where the codexes are kept.
	Dir string
	// Interval is what clients wait between announces. A sharer that misses six is dropped.
	Interval time.Duration
	// ProxyLimit is the bytes a second that it carries as a proxy. With zero it is none.
	ProxyLimit int64
	Log        *slog.Logger
}

// Directory is Chadow's server. It holds codexes and who shares them, and no file data.
type Directory struct {
	config DirectoryConfig
	now    func() time.Time
	proxy  *proxy // nil if it is none

	proposing sync.Mutex

	mu        sync.Mutex
	open      map[netip.Addr]int
	total     int
	clients   map[string]*client // registered, by name
	listings  map[CodexID]*listing
	archived  int // their bytes
	downloads map[downloadID]*download
}

// OpenDirectory reads the codexes that an earlier run has kept.
func OpenDirectory(config DirectoryConfig) (*Directory, error) {
	d := &Directory{
		config: config, now: time.Now, open: make(map[netip.Addr]int), clients: make(map[string]*client),
		listings: make(map[CodexID]*listing), downloads: make(map[downloadID]*download),
	}
	if config.ProxyLimit > 0 {
		d.proxy = newProxy(config.ProxyLimit, netip.Addr{})
	}
	return d, d.load()
}

// Serve answers the clients of an IPv4 listener until ctx ends, and closes it.
func (d *Directory) Serve(ctx context.Context, l net.Listener) {
	acceptAll(ctx, l, func(conn net.Conn) {
		ip := addrOf(conn.RemoteAddr()).Addr()
		if d.enter(ip, 1) {
			newClient(d, conn).serve(ctx)
		}
		d.enter(ip, -1)
	})
}

func (d *Directory) enter(ip netip.Addr, n int) (room bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.total += n
	if d.open[ip] += n; d.open[ip] == 0 {
		delete(d.open, ip)
	}
	return d.total <= maxClients && d.open[ip] <= maxPerAddress
}

// acceptAll calls serve for each connection, and closes it afterwards or when ctx ends.
// It returns when all are closed.
func acceptAll(ctx context.Context, l net.Listener, serve func(net.Conn)) {
	var serving sync.WaitGroup
	defer serving.Wait()
	defer context.AfterFunc(ctx, func() { _ = l.Close() })()
	for {
		conn, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			time.Sleep(50 * time.Millisecond) // descriptors may be short for a moment
			continue
		}
		serving.Go(func() {
			defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
			serve(conn)
			_ = conn.Close()
		})
	}
}

// broadcast queues a frame for every client but one. The caller holds d.mu.
func (d *Directory) broadcast(f frame, but *client) {
	wire := encode(f)
	for _, c := range d.clients {
		if c != but {
			c.push(wire)
		}
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
