package store

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/xetfs/xetfs/internal/durable"
)

// staging is the file that keeps an open xorb across a crash. It is a series of
// frames: two lengths and a checksum, then what was added to the xorb and to its
// record. A stream of large writes fills xorbs before any is staged.
type staging struct {
	path string
	// These change under the writer's lock.
	file         *os.File
	data, record int // how much of each is in the file
	size         atomic.Int64

	syncing sync.Mutex
	synced  int64
	failed  error
}

const frameHeader = 12

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func stagingPath(dir string, id xorbID) string {
	return filepath.Join(dir, fmt.Sprintf("%016x", uint64(id)))
}

func frameSum(data, record []byte) uint32 {
	return crc32.Update(crc32.Checksum(data, castagnoli), castagnoli, record)
}

// extend appends what the file lacks of data and record.
func (st *staging) extend(data, record []byte) (err error) {
	data, record = data[st.data:], record[st.record:]
	if len(record) == 0 {
		return nil
	}
	if st.file == nil {
		if st.file, err = os.OpenFile(st.path, os.O_WRONLY|os.O_CREATE, 0o600); err != nil {
			return err
		}
	}
	header := be.AppendUint32(make([]byte, 0, frameHeader), uint32(len(data)))
	header = be.AppendUint32(be.AppendUint32(header, uint32(len(record))), frameSum(data, record))
	n, err := unix.Pwritev(int(st.file.Fd()), [][]byte{header, data, record}, st.size.Load())
	if err == nil && n < frameHeader+len(data)+len(record) {
		err = errors.Join(io.ErrShortWrite, unix.ENOSPC)
	}
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", st.path, err)
	}
	st.data, st.record = st.data+len(data), st.record+len(record)
	st.size.Add(int64(n))
	return nil
}

func (st *staging) sync() error {
	st.syncing.Lock()
	defer st.syncing.Unlock()
	size := st.size.Load()
	if st.failed != nil || st.synced == size {
		return st.failed
	}
	err := st.file.Sync()
	if errors.Is(err, os.ErrClosed) {
		return nil // removed, because its xorb is synced
	}
	if st.failed = err; err == nil && st.synced == 0 {
		err = durable.Sync(filepath.Dir(st.path))
	}
	if err == nil {
		st.synced = size
	}
	return err
}

func (st *staging) close() error {
	if st.file == nil {
		return nil
	}
	return st.file.Close()
}

// remove deletes the file. One that stays is passed over at the next start.
func (st *staging) remove() {
	_ = st.close()
	_ = os.Remove(st.path)
}

// unstage returns what the sound frames at the start of a staging file hold.
func unstage(file []byte) (data, record []byte) {
	for len(file) >= frameHeader {
		n, m, body := int64(be.Uint32(file)), int64(be.Uint32(file[4:])), file[frameHeader:]
		if m == 0 || n+m > int64(len(body)) || frameSum(body[:n], body[n:n+m]) != be.Uint32(file[8:]) {
			break
		}
		data, record, file = append(data, body[:n]...), append(record, body[n:n+m]...), body[n+m:]
	}
	return data, record
}
