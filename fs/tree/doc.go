// Package tree is a folder as a writable POSIX tree. It knows no FUSE and no
// network.
//
// The tree is an immutable version plus the nodes that are in use or have changed.
// Each change is appended to a journal before it is made. Fold turns the changes
// into shards, and Rebase moves the tree to another version under open files.
//
// A file that is being written has a draft. Closing it saves the draft to the
// journal. It is published, for the next Fold to see, when its last writer is
// released or it is fsynced, so no version holds a half-written file.
//
// Entries that match the ignore rules are unsynced: they are in the tree, and in no
// version.
//
// One mutex guards the nodes, and each file has another for its draft, which is
// taken first. Neither is held while waiting for the network: work under them
// reads local data only, and starts again once what it lacked has been fetched.
// Errors that applications should see are syscall.Errno values.
package tree
