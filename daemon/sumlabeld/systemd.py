"""What systemd asks of a service: notifications, a watchdog, reloads, log priorities, and taking its sockets."""

import asyncio
import os
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sumlabel_host.log.recovery import stored_settings
from sumlabeld.errors import BadConfig

_FIRST_DESCRIPTOR = 3
_EXTENSION_SECONDS = 5
_RELOAD_SECONDS = 60
_PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}


def notify(*states: str) -> None:
    """Does nothing unless systemd is listening."""
    if path := os.environ.get("NOTIFY_SOCKET"):
        _send("\n".join(states), "\0" + path[1:] if path.startswith("@") else path)


def _send(text: str, path: str) -> None:
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, suppress(OSError):
        channel.setblocking(False)
        channel.sendto(text.encode(errors="backslashreplace"), path)


def _runtime_file(name: str) -> Path | None:
    folder = os.environ.get("RUNTIME_DIRECTORY", "").partition(":")[0]
    return Path(folder, name) if folder else None


def ask_to_reload(pid: int) -> None:
    """Send SIGHUP, and raise BadConfig with the daemon's reason if it keeps its settings.

    Only the daemon can tell: systemd hides the files of LoadCredential= from the command of ExecReload=.
    """
    if (path := _runtime_file(f".reload-{pid}")) is None:
        raise BadConfig("--reload is for a unit with RuntimeDirectory=: elsewhere, send SIGHUP")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as answers:
        answers.settimeout(_RELOAD_SECONDS)
        path.unlink(missing_ok=True)
        try:
            answers.bind(str(path))
            os.kill(pid, signal.SIGHUP)
            reason = answers.recv(4096).decode(errors="replace")
        except OSError as error:
            reason = f"process {pid} gave no answer: {error}"
        path.unlink(missing_ok=True)
    if reason:
        raise BadConfig(f"did not reload: {reason}")


def answer_reload(reason_against: str = "") -> None:
    if path := _runtime_file(f".reload-{os.getpid()}"):
        _send(reason_against, str(path))


def with_priority(level: str, text: str) -> str:
    """The text as it should go to standard error. Only the journal takes a priority off each line."""
    with suppress(OSError):
        stream = os.fstat(2)
        if os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}":
            return "\n".join(f"<{_PRIORITIES[level]}>{line}" for line in text.split("\n"))
    return text


def _is_activated() -> bool:
    return os.environ.get("LISTEN_PID") == str(os.getpid())


@contextmanager
def same_log(graph: str, folder: Path) -> Iterator[None]:
    """Around the opening of a log. Raises BadConfig if this socket has served one there, and it has gone.

    Any client can start the daemon through a socket unit, even while its folder is moved away for a restore.
    """
    note = _runtime_file(f".{graph}.served")
    if note is None or not _is_activated():
        yield
        return
    # A socket unit that is started again has another socket, and so another inode.
    served = os.fsencode(f"{os.fstat(_FIRST_DESCRIPTOR).st_ino} {folder}")
    if note.exists() and note.read_bytes() == served and stored_settings(folder) is None:
        raise BadConfig(
            f"the log in {folder} has gone: put it back, or to begin an empty graph, restart the socket unit"
        )
    yield
    with suppress(OSError):
        note.write_bytes(served)


def inherited_sockets() -> list[socket.socket]:
    """The listening sockets of a socket unit. Raises BadConfig if it hands over anything else."""
    if not _is_activated():
        return []
    count = int(os.environ.get("LISTEN_FDS", "0"))
    return [_listener(_FIRST_DESCRIPTOR + index) for index in range(count)]


def _listener(descriptor: int) -> socket.socket:
    with suppress(OSError):
        inherited = socket.socket(fileno=descriptor)
        is_listening = inherited.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN)
        if is_listening and inherited.type == socket.SOCK_STREAM:
            return inherited
    raise BadConfig("the socket unit must hand over listening sockets: use ListenStream= and Accept=no")


async def feed_watchdog() -> None:
    """Replays and searches run in threads, so this stops only if the event loop really hangs."""
    microseconds = int(os.environ.get("WATCHDOG_USEC") or 0)
    while microseconds and os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid()):
        notify("WATCHDOG=1")
        await asyncio.sleep(microseconds / 1e6 / 4)


async def extend_timeout(status: str) -> None:
    """Keep the start or the stop from timing out for as long as this runs."""
    while True:
        notify(f"STATUS={status}", f"EXTEND_TIMEOUT_USEC={_EXTENSION_SECONDS * 6_000_000}")
        await asyncio.sleep(_EXTENSION_SECONDS)
