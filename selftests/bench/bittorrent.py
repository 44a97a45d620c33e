#!/usr/bin/python3
"""One member of a BitTorrent swarm whose members are all given, to compare with.

Usage: bittorrent.py make FILE TORRENT [SETTING...]
       bittorrent.py seed|fetch TORRENT FOLDER ADDRESS [SETTING...]

The folder that holds TORRENT is shared with the benchmark, and has these files:
  members        every member's address, one to a line
  ADDRESS.ready  made by a member once it is connected to all the others
  start          a FIFO; no piece is asked for until the benchmark opens it
  ADDRESS.done   a FIFO, which a member opens when its copy is whole
A member then seeds until it is killed.

A SETTING is KEY=VALUE, with a key of OWN_SETTINGS or a numeric one of libtorrent's settings_pack.
"""

import contextlib
import os
import socket
import sys
import time
from pathlib import Path

import libtorrent as lt

PORT = 6881
OWN_SETTINGS = {
    "piece_kib": "256",
    "transport": "tcp",  # or utp
    "congestion": "",  # TCP's congestion control, if not the system's
    "super_seeding": "0",
}
SESSION_SETTINGS = {
    # Members find each other by no other means than the list.
    "enable_dht": False,
    "enable_lsd": False,
    "enable_upnp": False,
    "enable_natpmp": False,
    "dht_bootstrap_nodes": "",
    # They connect quickly, try again if another is not yet listening, and stay connected.
    "connection_speed": 500,
    "smooth_connects": False,
    "listen_queue_size": 1000,
    "connections_limit": 1000,
    "min_reconnect_time": 1,
    "max_failcount": 31,
    "close_redundant_connections": False,
    "out_enc_policy": int(lt.enc_policy.disabled),
    "unchoke_slots_limit": -1,
    "aio_threads": 1,
    "max_queued_disk_bytes": 8 << 20,
    "alert_mask": lt.alert_category.status | lt.alert_category.error,
}

Settings = dict[str, str]


def make_torrent(file: Path, torrent: Path, settings: Settings) -> None:
    """Version 1 of the format, as its SHA-1 is the cheaper check."""
    files = lt.file_storage()
    lt.add_files(files, str(file))
    maker = lt.create_torrent(files, int(settings["piece_kib"]) << 10, lt.create_torrent.v1_only)
    maker.set_priv(True)
    lt.set_piece_hashes(maker, str(file.parent))
    torrent.write_bytes(lt.bencode(maker.generate()))


def open_session(address: str, settings: Settings) -> lt.session:
    pack = SESSION_SETTINGS | {"listen_interfaces": f"{address}:{PORT}"}
    for transport in ("tcp", "utp"):
        for direction in ("incoming", "outgoing"):
            pack[f"enable_{direction}_{transport}"] = settings["transport"] == transport
    pack |= {key: int(value) for key, value in settings.items() if key not in OWN_SETTINGS}
    session = lt.session(pack)
    # By default, peers with private addresses are exempt from the limit on unchoke slots.
    classes = lt.ip_filter()
    classes.add_rule("0.0.0.0", "255.255.255.255", 1 << lt.session.global_peer_class_id)
    session.set_peer_class_filter(classes)
    return session


def add_torrent(
    session: lt.session, torrent: Path, folder: str, seeding: bool, settings: Settings
) -> lt.torrent_handle:
    """Adds it in upload mode, in which a member connects but asks for nothing."""
    params = lt.add_torrent_params()
    params.ti = lt.torrent_info(str(torrent))
    params.save_path = folder
    params.flags = 0 if seeding else lt.torrent_flags.upload_mode
    handle = session.add_torrent(params)
    while handle.status().state not in (lt.torrent_status.downloading, lt.torrent_status.seeding):
        time.sleep(0.05)
    if seeding and int(settings["super_seeding"]):
        handle.set_flags(lt.torrent_flags.super_seeding)
    return handle


def connect_to_all(handle: lt.torrent_handle, address: str, members: list[str]) -> None:
    """Of each two members, the later in the list connects to the earlier."""
    while handle.status().num_peers < len(members) - 1:
        for member in members[: members.index(address)]:
            handle.connect_peer((member, PORT))
        time.sleep(0.2)


def set_congestion_control(name: str) -> None:
    """libtorrent has no setting for it, so this goes through the sockets of the process."""
    for fd in os.listdir("/proc/self/fd"):
        with contextlib.suppress(FileNotFoundError):
            if not os.readlink(f"/proc/self/fd/{fd}").startswith("socket:"):
                continue
            with socket.socket(fileno=os.dup(int(fd))) as twin:
                if twin.proto == socket.IPPROTO_TCP:
                    twin.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, name.encode())


def await_copy(session: lt.session) -> None:
    while True:
        session.wait_for_alert(1000)
        for alert in session.pop_alerts():
            if isinstance(alert, lt.torrent_finished_alert):
                return
            if isinstance(alert, (lt.file_error_alert, lt.torrent_error_alert)):
                sys.exit(alert.message())


def run_member(seeding: bool, torrent: Path, folder: str, address: str, settings: Settings) -> None:
    swarm = torrent.parent
    session = open_session(address, settings)
    handle = add_torrent(session, torrent, folder, seeding, settings)
    connect_to_all(handle, address, (swarm / "members").read_text().split())
    if settings["congestion"]:
        set_congestion_control(settings["congestion"])
    (swarm / f"{address}.ready").touch()
    if not seeding:
        (swarm / "start").open().close()
        handle.unset_flags(lt.torrent_flags.upload_mode)
        await_copy(session)
        (swarm / f"{address}.done").open("w").close()
    while True:
        time.sleep(60)


def parse_settings(words: list[str]) -> Settings:
    return OWN_SETTINGS | dict(word.split("=", 1) for word in words)


def main() -> None:
    match sys.argv[1:]:
        case ["make", file, torrent, *words]:
            make_torrent(Path(file).resolve(), Path(torrent), parse_settings(words))
        case ["seed" | "fetch" as role, torrent, folder, address, *words]:
            run_member(role == "seed", Path(torrent), folder, address, parse_settings(words))
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
