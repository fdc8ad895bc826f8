// Package store keeps the chunks of all of a user's folders, each chunk once.
//
// Chunks are appended to an open xorb in memory, and a full xorb becomes one
// Badger value with a record of its index entries beside it. The index itself is
// written only after the xorb is on the disk, and can be rebuilt from the records.
// Flush makes what was stored survive a kill, and Sync makes it survive power loss.
//
// A folder reaches chunks through its Scope, which gives only those that were
// written to it or received for it. Every read is checked against its hash.
package store
