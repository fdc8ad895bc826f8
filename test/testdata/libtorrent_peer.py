"""Drives libtorrent for the tests and the benchmark. Run it in a network namespace.

  make DIR OUT v1|v2|hybrid PIECE_LENGTH
  seed LISTEN TORRENT PARENT        prints "ready", and seeds until it is ended
  get  LISTEN TORRENT PARENT PEER   PEER is HOST:PORT, "tracker" or "lan"; prints the seconds taken
  dht  LISTEN                       prints "ready", and is a DHT node until it is ended
  item LISTEN NODE KEY TEXT         waits for a BEP 44 item under KEY that holds TEXT, and prints it
"""

import os
import sys
import time

import libtorrent as lt


def session(listen, **settings):
    return lt.session({
        "listen_interfaces": listen, "dht_bootstrap_nodes": "", "enable_dht": False, "enable_lsd": False,
        "enable_upnp": False, "enable_natpmp": False, "enable_incoming_utp": False, "enable_outgoing_utp": False,
        "out_enc_policy": lt.enc_policy.disabled, "allow_multiple_connections_per_ip": True,
        "ssrf_mitigation": False, "min_reconnect_time": 1,
        "alert_mask": lt.alert.category_t.status_notification | lt.alert.category_t.dht_notification,
        **settings,
    })


def dht_session(listen):
    # All nodes have one address here, which libtorrent would take for an attack.
    return session(
        listen, enable_dht=True, dht_restrict_routing_ips=False, dht_restrict_search_ips=False,
        dht_ignore_dark_internet=False, dht_block_ratelimit=100000, dht_upload_rate_limit=100000000)


def add(ses, torrent, parent):
    params = lt.add_torrent_params()
    params.ti, params.save_path = lt.torrent_info(torrent), parent
    params.flags &= ~(lt.torrent_flags.paused | lt.torrent_flags.auto_managed)
    return ses.add_torrent(params)


def address(text):
    host, port = text.rsplit(":", 1)
    return host, int(port)


def await_seeding(ses, handle, each_second=lambda: None):
    last = 0
    while not handle.status().is_seeding:
        if time.monotonic() - last > 1 and handle.status().state == lt.torrent_status.downloading:
            last = time.monotonic()
            each_second()
        ses.wait_for_alert(100)
        ses.pop_alerts()


def stay():
    print("ready", flush=True)
    while True:
        time.sleep(60)


def make(directory, out, kind, piece_length):
    files = lt.file_storage()
    lt.add_files(files, directory)
    flags = {"v1": lt.create_torrent.v1_only, "v2": lt.create_torrent.v2_only, "hybrid": 0}[kind]
    torrent = lt.create_torrent(files, int(piece_length), flags)
    lt.set_piece_hashes(torrent, os.path.dirname(directory))
    with open(out, "wb") as f:
        f.write(lt.bencode(torrent.generate()))


def seed(listen, torrent, parent):
    ses = session(listen)
    await_seeding(ses, add(ses, torrent, parent))
    stay()


def get(listen, torrent, parent, peer):
    ses = session(listen, enable_lsd=peer == "lan")
    start = time.monotonic()
    handle = add(ses, torrent, parent)
    await_seeding(ses, handle, lambda: ":" in peer and handle.connect_peer(address(peer)))
    print(time.monotonic() - start)


def dht(listen):
    ses = dht_session(listen)
    while not ses.is_dht_running():
        time.sleep(0.02)
    stay()


def item(listen, node, key, text):
    ses = dht_session(listen)
    while True:
        ses.add_dht_node(address(node))
        ses.dht_get_mutable_item(bytes.fromhex(key), b"")
        time.sleep(0.2)
        for alert in ses.pop_alerts():
            if isinstance(alert, lt.dht_mutable_item_alert) and text in alert.message():
                print(alert.message())
                return


{f.__name__: f for f in (make, seed, get, dht, item)}[sys.argv[1]](*sys.argv[2:])
