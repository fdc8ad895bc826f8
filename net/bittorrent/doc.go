// Package bittorrent exchanges public data over plain TCP. It is given nothing of a
// private folder, so it cannot serve one.
//
// A Node is the device's one endpoint. A Swarm is a published folder on it, whose
// peers speak ut_xet. A Seed or a Download is an ordinary torrent, which
// anacrolix/torrent's client carries. The peers of both come from directories:
// trackers, the mainline DHT, the Kademlia CAS and the LAN.
//
// A Swarm's connections are this package's own. The client hands over an extension's
// messages under its one lock, and queues their answers without bound.
// docs/public-protocol.md gives the wire.
package bittorrent
