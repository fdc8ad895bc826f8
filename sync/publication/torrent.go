package publication

import (
	"context"
	"crypto/sha256"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/xetfs/xetfs/fs/tree"
	"github.com/xetfs/xetfs/internal/durable"
	"github.com/xetfs/xetfs/net/bittorrent"
	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
	"github.com/xetfs/xetfs/sync/folder"
)

const torrentFile = "source.torrent"

// torrent is a Mirror's origin in an ordinary torrent.
type torrent struct {
	*bittorrent.Download
	mirror *Mirror
}

// JoinTorrent opens the torrent whose file is data and which that parses to meta.
func (l *Library) JoinTorrent(data []byte, meta *bittorrent.Metainfo, peers []string) (*Mirror, error) {
	state, err := l.readMirror(meta.InfoHash)
	if err != nil {
		return nil, err
	}
	first := state == nil
	if first {
		state = &mirrorState{Version: stateVersion, Torrent: true, Hash: meta.Hash}
	}
	state.Peers = hinted(peers, state.Peers)
	dir := l.mirrorDir(meta.InfoHash)
	if err := errors.Join(durable.MkdirAll(dir), durable.WriteFile(filepath.Join(dir, torrentFile), data)); err != nil {
		return nil, err
	}
	m, err := l.openTorrent(meta.InfoHash, *state)
	if err != nil && first {
		err = errors.Join(err, l.Erase(context.Background(), meta.InfoHash))
	}
	return m, err
}

func (l *Library) openTorrent(id ident.Folder, state mirrorState) (*Mirror, error) {
	m := l.newMirror(id, state)
	data, err := os.ReadFile(filepath.Join(m.dir(), torrentFile))
	if err != nil {
		return nil, err
	}
	meta, err := bittorrent.ParseTorrent(data)
	if err = errors.Join(err, m.prepare()); err != nil {
		return nil, err
	} else if meta.InfoHash != id {
		return nil, errors.New("its torrent on this device is damaged; join it again")
	}
	download, err := l.node.Download(bittorrent.DownloadConfig{
		Meta: meta, Scope: m.scope, Peers: state.Peers, Relatives: func() []*store.Scope { return l.others(l.torrents, m.scope) },
	})
	if err != nil {
		return nil, err
	}
	t := &torrent{download, m}
	m.origin = t
	m.readFrom(blockChunks{m.scope, download}, t.fetch)
	// The directories are made at every opening, which also repairs them.
	files := slices.SortedFunc(slices.Values(meta.Files), func(a, b bittorrent.TorrentFile) int { return strings.Compare(a.Path, b.Path) })
	if m.top, err = t.directory("", files); err == nil {
		_, err = m.openTree(func() (*shard.Entry, tree.Note, error) { return &m.top, id[:], nil })
	}
	if err != nil {
		return nil, errors.Join(err, m.Close())
	}
	m.keepPins()
	return m, nil
}

func entryAt(path string, kind shard.Kind, mode uint16) shard.Entry {
	sum := sha256.Sum256([]byte(path))
	return shard.Entry{Name: path[strings.LastIndexByte(path, '/')+1:], ID: ident.Node(sum[:]), Kind: kind, Mode: mode}
}

// directory makes the directory of files, which are sorted and all start with prefix.
func (t *torrent) directory(prefix string, files []bittorrent.TorrentFile) (shard.Entry, error) {
	var changes []shardtree.Change
	for len(files) > 0 {
		f, taken := files[0], 1
		name, _, isDir := strings.Cut(f.Path[len(prefix):], "/")
		e := entryAt(f.Path, shard.KindFile, 0o644)
		switch {
		case isDir:
			for taken < len(files) && strings.HasPrefix(files[taken].Path, prefix+name+"/") {
				taken++
			}
			var err error
			if e, err = t.directory(prefix+name+"/", files[:taken]); err != nil {
				return e, err
			}
		case f.Target != "":
			e.Kind, e.Mode, e.Target = shard.KindSymlink, 0o777, strings.Repeat("../", strings.Count(f.Path, "/"))+f.Target
		default:
			if e.Content = blockOf(bittorrent.Range{From: f.Offset, To: f.Offset + f.Size}); f.Executable {
				e.Mode = 0o755
			}
		}
		if files = files[taken:]; !isGit(name) {
			changes = append(changes, shardtree.Change{Name: name, Entry: &e})
		}
	}
	return t.mirror.src.Local().Edit(t.mirror.ctx, entryAt(strings.TrimSuffix(prefix, "/"), shard.KindDir, 0o755), changes)
}

func (t *torrent) fetch(ctx context.Context, w store.Want) error {
	var ranges []bittorrent.Range
	for _, h := range w.Hashes {
		if b, ok := parseBlock(h); ok && b.height == 0 {
			ranges = append(ranges, b.Range)
		} else if !ok && !holds(t.mirror.scope, h) {
			return store.ErrUnavailable
		}
	}
	return t.Fetch(ctx, ranges, w.Background)
}

func (t *torrent) rangesOf(ctx context.Context, entries ...*shard.Entry) (ranges []bittorrent.Range, err error) {
	add := func(_ string, _, e *shard.Entry) error {
		if b, ok := parseBlock(e.Content.Hash); ok {
			ranges = append(ranges, b.Range)
		}
		return nil
	}
	for _, e := range entries {
		err = errors.Join(err, add("", nil, e), t.mirror.src.DiffAll(ctx, digest.Hash{}, e.Listing, add))
	}
	return ranges, err
}

func (t *torrent) evict(ctx context.Context, e *shard.Entry, pinned []*shard.Entry) (result folder.Eviction, err error) {
	ranges, err := t.rangesOf(ctx, e)
	keep, keepErr := t.rangesOf(ctx, pinned...)
	if err = errors.Join(err, keepErr); err == nil {
		result.Evicted, result.OnlyHere, result.Pinned, err = t.Evict(ctx, ranges, keep)
	}
	return result, err
}

func (t *torrent) held(ctx context.Context) (int64, error) { return t.Held(ctx) }
func (t *torrent) close()                                  { t.Close() }
