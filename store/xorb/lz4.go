package xorb

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/pierrec/lz4/v4"

	"github.com/xetfs/xetfs/store/digest"
)

// frameStart is an LZ4 frame header for independent blocks of up to 256 KiB and
// no checksums. A chunk is one block. Writing and reading this shape directly
// avoids the frame API's buffers and its copy.
const frameStart = "\x04\x22\x4d\x18\x60\x50\xfb"

const (
	blockStart    = len(frameStart) + 4
	frameOverhead = blockStart + 4
	maxBlock      = 256 << 10
	// leastSaving is the fraction of a chunk that compression must save.
	leastSaving = 16
)

var compressors = sync.Pool{New: func() any { return new(lz4.Compressor) }}

// Pack returns the entry for plain: compressed into buf if that pays, otherwise
// raw and aliasing plain. buf must be as long as plain.
func Pack(h digest.Hash, plain, buf []byte) Chunk {
	raw := Chunk{Hash: h, Size: len(plain), Payload: plain}
	room := len(plain) - len(plain)/leastSaving - frameOverhead
	if room <= 0 || len(plain) > maxBlock || looksRandom(plain) {
		return raw
	}
	c := compressors.Get().(*lz4.Compressor)
	n, err := c.CompressBlock(plain, buf[blockStart:blockStart+room:blockStart+room])
	compressors.Put(c)
	if err != nil || n == 0 {
		return raw
	}
	le.PutUint32(buf[copy(buf, frameStart):], uint32(n))
	le.PutUint32(buf[blockStart+n:], 0)
	return Chunk{Hash: h, Size: len(plain), Payload: buf[:n+frameOverhead], Compressed: true}
}

// looksRandom samples plain and reports whether its bytes are spread as evenly
// as those of compressed or encrypted data, on which LZ4 would be wasted.
func looksRandom(plain []byte) bool {
	const runs, run = 32, 16
	if len(plain) < 4*runs*run {
		return false
	}
	var seen [256]uint16
	pairs := 0
	for i := range runs {
		for _, b := range plain[i*(len(plain)/runs):][:run] {
			pairs += int(seen[b])
			seen[b]++
		}
	}
	// 512 random bytes have 511 equal pairs, give or take 23.
	return pairs < 620
}

// decompress fills dst, exactly, from one frame.
func decompress(dst, frame []byte) error {
	if n := len(frame) - frameOverhead; n > 0 && string(frame[:len(frameStart)]) == frameStart &&
		le.Uint32(frame[len(frameStart):]) == uint32(n) && le.Uint32(frame[blockStart+n:]) == 0 {
		got, err := lz4.UncompressBlock(frame[blockStart:blockStart+n], dst)
		if err != nil || got != len(dst) {
			return errors.New("its LZ4 block is damaged")
		}
		return nil
	}
	r := lz4.NewReader(bytes.NewReader(frame))
	if _, err := io.ReadFull(r, dst); err != nil {
		return fmt.Errorf("its LZ4 frame is damaged: %w", err)
	}
	if n, err := r.Read(make([]byte, 1)); n > 0 || !errors.Is(err, io.EOF) {
		return errors.New("its LZ4 frame does not end with the chunk")
	}
	return nil
}
