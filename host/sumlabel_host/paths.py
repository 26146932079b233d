"""Where things are on this machine: a daemon that is told nothing, and a socket under `~`."""

import os
from dataclasses import replace
from pathlib import Path

from sumlabel_protocol.addresses import DEFAULT_GRAPH, Address, parse_address

_SYSTEM_SOCKETS = Path("/run/sumlabel")


def local_address(text: str) -> Address:
    """`parse_address` for what a user of this machine wrote."""
    address = parse_address(text)
    # Unlike Path.expanduser, this leaves the name of an unknown user as it is.
    return replace(address, path=os.path.expanduser(address.path))  # noqa: PTH111


def default_data(graph: str) -> Path:
    return _state_folder() / graph


def default_address(graph: str = DEFAULT_GRAPH) -> Address:
    runtime = os.environ.get("XDG_RUNTIME_DIR")
    socket = Path(runtime, "sumlabel", f"{graph}.sock") if runtime else _state_folder() / f".{graph}.sock"
    return Address("unix", path=str(socket))


def find_daemon(graph: str = DEFAULT_GRAPH) -> Address:
    """The user's own daemon for that graph, or else the system's.

    The writes of a user whose own daemon is merely stopped must not go to another graph of the same name.
    """
    own, system = default_address(graph), _SYSTEM_SOCKETS / f"{graph}.sock"
    exists = os.path.exists  # Unlike Path.exists, it does not raise for a folder that is closed to us.
    if exists(own.path) or exists(default_data(graph)) or not exists(system):
        return own
    return Address("unix", path=str(system))


def _state_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "sumlabel"
