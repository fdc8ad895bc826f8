package utxet

// Frame returns the next BitTorrent message whole, for a caller that knows other
// extensions too. Its bytes last until the next read, and a keep-alive has none.
func (r *Reader) Frame() ([]byte, error) { return r.frame(r.Limit) }
