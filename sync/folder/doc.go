// Package folder is the engine of one shared folder. It commits the tree's changes,
// takes in peers' commits, and keeps the tree at the merge of the accepted heads.
//
// A device shows a base version plus its pending changes. A commit turns those into
// a new base. When the heads change, the pending changes are merged onto the version
// that the heads derive, which becomes the base.
//
// The sync mode decides which commits are accepted. Under voters, this device's own
// are heads here, and shown, before they are. Only accepted ones are announced.
//
// The package also holds what commands do to a folder: members, history, conflicts,
// copies, pins, eviction, cleanup and verification. Paths are slash-separated and
// relative to the folder's top, which is the empty path.
package folder
