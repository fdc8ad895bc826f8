// Package swarm connects a folder to its members' devices over libp2p, and moves
// chunks between them.
//
// A Host is the device's one endpoint, and a Folder is one folder on it. Over each
// connection a Folder opens two streams to a Peer, one for what somebody waits
// for and one for prefetch, and serves the two that the peer opens in turn. The
// package knows who is a member, but nothing of what commits and records mean:
// it asks a Replica.
package swarm
