package shardtree

import (
	"context"

	"github.com/xetfs/xetfs/store/gitobj"
	"github.com/xetfs/xetfs/store/shard"
)

// Blob returns the body of the git blob that stands for a file with content c.
func (s *Source) Blob(ctx context.Context, c shard.Content) ([]byte, error) {
	if c.Size > gitobj.MaxBlob {
		return gitobj.Pointer(c), nil
	}
	body := make([]byte, c.Size)
	_, err := s.ReadAt(ctx, c, 0, body)
	return body, err
}
