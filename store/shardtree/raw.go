package shardtree

import (
	"context"

	"github.com/xetfs/xetfs/store"
	"github.com/xetfs/xetfs/store/digest"
)

// Shard returns the bytes of the shard h, in buf if it has the capacity.
func (s *Source) Shard(ctx context.Context, h digest.Hash, buf []byte) ([]byte, error) {
	err := s.use(ctx, store.Metadata, h, func(data []byte) error {
		buf = append(buf[:0], data...)
		return nil
	})
	return buf, err
}
