"""Rig files whose devices are all on free loopback ports."""

import json
import socket
from pathlib import Path

from support.trackers import free_port

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "rigs"
HORNS = {"tx_m": [[-0.02, 0, 0]], "rx_m": [[0.02, 0, 0]]}


def ti_radar(config=EXAMPLES / "mimo-77ghz.cfg", **more):
    ports = {name: free_port() for name in ("card_port", "command_port", "data_port")}
    addresses = {"card_address": "127.0.0.1", "host_address": "127.0.0.1", "timeout_s": 30}
    return {"type": "ti", "config": str(config), "board": "iwr1443boost", **addresses, **ports, **more}


def vna_radar(dialect="keysight"):
    resource = f"TCPIP::127.0.0.1::{free_port(socket.SOCK_STREAM)}::SOCKET"
    band = {"start_hz": 3e9, "stop_hz": 7e9, "points": 31}
    return {"type": "vna", "dialect": dialect, "resource": resource, "timeout_s": 30, **band}


def tracker(kind="natnet", **more):
    port = free_port(socket.SOCK_STREAM if kind == "openigtlink" else socket.SOCK_DGRAM)
    return {"type": kind, "host": "127.0.0.1", "port": port, "body": "Wand", **more}


def write_rig(path, **tables):
    """A VNA with NatNet, unless told otherwise. A table that is None is left out."""
    defaults = {"tracker": tracker()} | ({} if "radar" in tables else {"radar": vna_radar(), "antennas": HORNS})
    lines = ["version = 1"]
    for name, table in (defaults | tables).items():
        if table is not None:
            lines.append(f"[{name}]")
            lines += [f"{key} = {json.dumps(value).replace('Infinity', 'inf')}" for key, value in table.items()]
    path.write_text("\n".join(lines) + "\n")
    return path
