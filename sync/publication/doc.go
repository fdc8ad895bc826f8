// Package publication makes folders public, and mounts what others have made public.
//
// An Outlet feeds a publication from a private folder. The publication has its own
// key, sequence numbers, commit chain and scope, and that scope gets only what a
// published version names. A Mirror is a publication or an ordinary torrent on this
// device, read-only and fetched as it is read. A bundle is one version on a disk.
//
// Chunks pass between public scopes freely, and never from a private scope to one
// that is served, except through an Outlet.
package publication
