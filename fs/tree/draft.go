package tree

import (
	"slices"

	"github.com/google/btree"

	"github.com/xetfs/xetfs/store/ident"
	"github.com/xetfs/xetfs/store/shard"
	"github.com/xetfs/xetfs/store/shardtree"
)

// piece is stored content at an offset of a file.
type piece struct {
	off int64
	shardtree.Span
}

func (p piece) end() int64 { return p.off + p.To - p.From }

// segment is a piece whose bytes are those of block instead, if it has one.
type segment struct {
	piece
	block *block
}

func (s segment) within(from, to int64) segment {
	s.To -= max(s.end()-to, 0)
	skip := max(from-s.off, 0)
	s.off, s.From = s.off+skip, s.From+skip
	return s
}

// draft is the content of a file that is being written: segments, with holes
// between them. Its node's mutex guards it.
type draft struct {
	*drafter
	segments *btree.BTreeG[segment]
	size     int64
	data     int64 // about how much of size is not holes

	open    []*block // not frozen; some may have been overwritten
	held    int64    // their memory
	frozen  []*block // not known to be stored
	weight  int      // about how many chunks and segments it lists
	limit   int      // the weight at which it is condensed
	unsaved bool
	// known is a content whose blob id need not be computed.
	known    shard.Content
	knownGit ident.Git
}

var segmentLists = btree.NewFreeListG[segment](64)

func (w *drafter) from(size int64, pieces ...piece) *draft {
	d := &draft{drafter: w, segments: btree.NewWithFreeListG(8, func(a, b segment) bool { return a.off < b.off }, segmentLists)}
	d.reset(size, pieces...)
	return d
}

// reset replaces all of d.
func (d *draft) reset(size int64, pieces ...piece) {
	for _, b := range d.open {
		b.free()
	}
	d.memory.Add(-d.held)
	d.segments.Clear(true)
	d.size, d.data, d.open, d.held, d.frozen, d.weight, d.limit = size, 0, nil, 0, nil, 0, maxWeight
	for _, p := range pieces {
		d.paste(p)
	}
}

func whole(c shard.Content) piece { return piece{Span: shardtree.Whole(c)} }

func at(off int64) segment { return segment{piece: piece{off: off}} }

// before returns the last segment that starts at or before off.
func (d *draft) before(off int64) (found segment, ok bool) {
	d.segments.DescendLessOrEqual(at(off), func(s segment) bool { found, ok = s, true; return false })
	return found, ok
}

// overlap returns, whole, the segments that reach into [from, to).
func (d *draft) overlap(from, to int64) (list []segment) {
	if from >= to {
		return nil
	}
	if s, ok := d.before(from); ok && s.end() > from {
		from = s.off
	}
	d.segments.AscendRange(at(from), at(to), func(s segment) bool { list = append(list, s); return true })
	return list
}

// punch makes [from, to) a hole.
func (d *draft) punch(from, to int64) {
	for _, s := range d.overlap(from, to) {
		d.segments.Delete(s)
		if s.off < from {
			d.segments.ReplaceOrInsert(s.within(s.off, from))
		}
		if s.end() > to {
			d.segments.ReplaceOrInsert(s.within(to, s.end()))
		}
		if cut := s.within(from, to); s.Content.Holes == 0 || cut.To-cut.From == s.Content.Size {
			d.data = max(0, d.data-(cut.To-cut.From-s.Content.Holes))
		}
	}
}

func (d *draft) truncate(size int64) {
	d.punch(size, d.size)
	d.size, d.data = size, min(d.data, size)
}

// paste puts stored content in the file.
func (d *draft) paste(p piece) {
	if p.From == p.To {
		return
	}
	d.punch(p.off, p.end())
	d.size = max(d.size, p.end())
	d.data = min(d.size, d.data+min(p.To-p.From, p.Content.Size-p.Content.Holes))
	if s, ok := d.before(p.off); ok && s.block == nil && s.end() == p.off && s.Content == p.Content && s.To == p.From {
		p.off, p.From = s.off, s.From
	}
	d.segments.ReplaceOrInsert(segment{piece: p})
	d.weight++
}

func (d *draft) write(off int64, data []byte) {
	for len(data) > 0 {
		var n int
		if s, ok := d.before(off); ok && s.end() > off && s.block != nil && s.block.stored == nil {
			n = copy(s.block.buf[s.From+off-s.off:s.To], data)
		} else {
			n = d.extend(off, data)
		}
		off, data = off+int64(n), data[n:]
	}
}

// extend adds the start of data to the block that ends at off, or to a new one.
func (d *draft) extend(off int64, data []byte) int {
	s, ok := d.before(off - 1)
	if !ok || s.end() != off || s.block == nil || s.block.stored != nil || s.To != int64(len(s.block.buf)) {
		s = segment{piece: piece{off: off}, block: new(block)}
		d.open, d.weight = append(d.open, s.block), d.weight+1
	}
	b := s.block
	n := min(len(data), blockBytes-len(b.buf))
	d.hold(b.grow(n))
	b.buf = append(b.buf, data[:n]...)
	d.punch(off, off+int64(n))
	s.To += int64(n)
	d.segments.ReplaceOrInsert(s)
	d.size, d.data = max(d.size, s.end()), d.data+int64(n)
	if len(b.buf) == blockBytes {
		d.spill(s)
	}
	return n
}

func (d *draft) hold(bytes int) {
	d.held += int64(bytes)
	d.memory.Add(int64(bytes))
}

// spill freezes the full block that s ends. What follows its last cut starts the
// next block, so that a stream is cut as if it had come at once.
func (d *draft) spill(s segment) {
	b := s.block
	lengths, total := d.cuts(b.buf)
	var tail []byte
	if int64(total) > s.From {
		tail = slices.Clone(b.buf[total:])
		s.To, b.buf, d.data = int64(total), b.buf[:total], d.data-int64(len(tail))
		d.segments.ReplaceOrInsert(s)
	}
	d.open = slices.DeleteFunc(d.open, func(o *block) bool { return o == b })
	d.send(b, lengths)
	if len(tail) > 0 {
		d.extend(s.end(), tail)
	}
}

func (d *draft) send(b *block, lengths []int) {
	d.hold(-cap(b.buf))
	d.frozen, d.weight = append(d.frozen, b), d.weight+len(lengths)
	d.freeze(b, lengths)
}

// collect waits for all but the last keep frozen blocks to be stored.
func (d *draft) collect(keep int) error {
	for ; len(d.frozen) > keep; d.frozen = d.frozen[1:] {
		if err := d.await(d.frozen[0]); err != nil {
			return err
		}
	}
	return nil
}

// gather fills dst, which lies inside the file at off, with what is in memory and
// with holes. It returns the stored pieces that make up the rest.
func (d *draft) gather(off int64, dst []byte) (stored []piece) {
	next, end := off, off+int64(len(dst))
	for _, s := range d.overlap(off, end) {
		s = s.within(off, end)
		clear(dst[next-off : s.off-off])
		if next = s.end(); s.block == nil {
			stored = append(stored, s.piece)
			continue
		}
		start := s.off - s.From
		for _, c := range s.block.read(s.From, dst[s.off-off:next-off]) {
			if p := (segment{piece: piece{start, shardtree.Whole(c)}}); start < next && p.end() > s.off {
				stored = append(stored, p.within(s.off, next).piece)
			}
			start += c.Size
		}
	}
	clear(dst[next-off:])
	return stored
}
