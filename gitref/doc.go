// Package gitref makes a folder's versions git commits, keeps their history, and
// shows it to stock git as a read-only repository.
//
// A commit is signed by its device in git's SSH format, and its trailers name the
// folder, the root shard and the record of the folder's log that it was made
// under. A merge that every device derives alike is unsigned. Trees and blobs are
// not stored: Repo makes them from shards and chunks when git asks.
package gitref
