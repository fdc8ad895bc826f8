// Package chadow speaks Chadow: a directory that lists codexes and relays chat, peers
// that trade a codex's chunks, and chains of proxies that hide a reader from a sharer.
//
// A Directory is the server, and a Session one connection to it. A Node is a device's
// endpoint for peers, and a Share one codex on it. Nothing is encrypted or
// authenticated but the content, which is checked against the codex's hashes, so the
// package is given public data only. docs/chadow.md has every frame.
package chadow
