// Package mount shows a tree.Tree to the kernel, through go-fuse's raw interface.
//
// The kernel caches names, attributes and pages for as long as it likes, and is
// told exactly what a peer's change makes stale. It checks permissions and keeps
// locks itself. Read-only views, such as .git, are found in the top directory by
// lookup and are not listed.
package mount
