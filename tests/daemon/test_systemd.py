"""Starting and stopping as systemd expects, and the units."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from support.daemons import BIN, PATIENCE, environment, run
from support.sockets import ask, start_long_search
from support.streams import random_stream
from support.wire import Wire

CONFIG = Path(__file__).parents[2] / "config"
SERVICES = ["sumlabel.service", "sumlabel@.service"]
needs_systemd = pytest.mark.skipif(
    not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed"
)

# What systemd does before it runs a service: the sockets go to descriptors 3 and up, and the variables name them.
ACTIVATE = """
import fcntl, os, sys
copies = [fcntl.fcntl(int(number), fcntl.F_DUPFD_CLOEXEC, 100) for number in sys.argv[1].split()]
for target, copy in enumerate(copies, 3):
    os.dup2(copy, target)
os.execve(sys.argv[2], sys.argv[2:], os.environ | {"LISTEN_PID": str(os.getpid()), "LISTEN_FDS": str(len(copies))})
"""


class Manager(socket.socket):
    """The socket to which a service sends its notifications."""

    def __init__(self, path):
        super().__init__(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.bind(str(path))
        self.settimeout(PATIENCE)
        self.variables = {"NOTIFY_SOCKET": str(path)}

    def until(self, state):
        """All states up to the message that has this one."""
        states = []
        while state not in states:
            states += self.recv(1000).decode().split("\n")
        return states

    def pending(self):
        self.setblocking(False)
        states = []
        try:
            while True:
                states += self.recv(1000).decode().split("\n")
        except BlockingIOError:
            self.settimeout(PATIENCE)
        return states


@pytest.fixture
def manager(home):
    with Manager(home / "notify") as manager:
        yield manager


def activate(daemon, *sockets, wait=True):
    numbers = [each.fileno() for each in sockets]
    prefix = [sys.executable, "-c", ACTIVATE, " ".join(map(str, numbers))]
    return daemon.start(prefix=prefix, pass_fds=numbers, wait=wait)


def test_ready_comes_after_the_replay_and_sigterm_during_one_loses_nothing(make_daemon, manager):
    daemon = make_daemon("--strategy", "sidon", "--snapshot-bytes", 2**40, env=manager.variables)
    with Wire(daemon.url, "msgpack") as wire:
        wire.ask("add_many", arrivals=random_stream(60_000))
    daemon.stop()
    manager.until("STOPPING=1")

    daemon.start(wait=False)
    manager.until("STATUS=Replaying the log")
    daemon.stop()
    assert not daemon.socket.exists()
    manager.pending()

    daemon.start(wait=False)
    assert any(state.startswith("EXTEND_TIMEOUT_USEC=") for state in manager.until("READY=1"))
    assert daemon.log("ready")[0]["vertices"] == 60_000


def test_a_long_search_neither_trips_the_watchdog_nor_holds_up_a_stop(make_daemon, manager):
    variables = manager.variables | {"WATCHDOG_USEC": "200000"}
    daemon = make_daemon("--strategy", "increment", "--search-limit", 2**30, env=variables)
    with Wire(daemon.url, "msgpack") as wire:
        start_long_search(wire, daemon.url)
        manager.pending()
        for _ in range(4):
            manager.until("WATCHDOG=1")
        stored = ask(daemon.url, "stats")["vertices"]
        daemon.stop()
        assert wire.receive() is None
    assert stored <= daemon.start().ready["vertices"] < 45_000


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT], ids=lambda how: how.name)
def test_a_stop_answers_exactly_the_writes_that_it_stored(make_daemon, how):
    daemon = make_daemon("--strategy", "sidon")
    with Wire(daemon.url) as wire:
        wire.send(*({"op": "add", "vertex": vertex, "neighbours": []} for vertex in range(1500)))
        replies = [wire.receive()]
        daemon.process.send_signal(how)
        with suppress(ConnectionResetError):
            while reply := wire.receive():
                replies.append(reply)
    assert daemon.process.wait(PATIENCE) == 0
    assert [reply["seq"] for reply in replies] == list(range(1, daemon.wait_for_log("stopped")["seq"] + 1))


def test_activated_sockets_keep_clients_waiting_through_a_restart(make_daemon, home):
    daemon, path = make_daemon(start=False, listen=False), home / "activated"
    with (
        socket.create_server(str(path), family=socket.AF_UNIX) as unix,
        socket.create_server(("127.0.0.1", 0)) as tcp,
    ):
        urls = [f"unix:{path}", f"tcp://127.0.0.1:{tcp.getsockname()[1]}"]
        for seq, url in enumerate(urls, 1):
            with Wire(url) as early:
                early.send({"op": "add", "vertex": url, "neighbours": []})
                assert activate(daemon, unix, tcp).ready["listen"] == urls
                assert early.receive()["seq"] == seq
            daemon.stop()
            assert path.exists()


def test_listen_adds_to_the_socket_unit_and_may_repeat_it(make_daemon, home):
    daemon, path = make_daemon(start=False), home / "activated"
    (home / "link").symlink_to(home)
    with (
        socket.create_server(str(path), family=socket.AF_UNIX) as unix,
        socket.create_server(("127.0.0.1", 0)) as tcp,
    ):
        port = tcp.getsockname()[1]
        for url in (f"unix:{home}/link/activated", f"tcp://127.0.0.1:{port}", "tcp://127.0.0.1:0"):
            daemon.flags += ["--listen", url]
        *repeated, added = activate(daemon, unix, tcp).ready["listen"]
        assert repeated == [f"unix:{path}", f"tcp://127.0.0.1:{port}", daemon.url]
        assert ask(added, "stats")["ok"] and ask(daemon.url, "stats")["ok"]
        assert [line for line in daemon.log() if line["level"] != "info"] == []

        daemon.stop()
        daemon.flags += ["--listen", f"tcp://127.0.0.2:{port}"]
        assert activate(daemon, unix, tcp).log("takes the place")[0]["listen"] == f"tcp://127.0.0.2:{port}"
        daemon.stop()
    assert path.exists()


@pytest.mark.parametrize("is_emptied", [False, True])
def test_a_client_cannot_start_an_empty_graph_in_the_middle_of_a_restore(make_daemon, home, is_emptied):
    daemon = make_daemon(start=False, env={"RUNTIME_DIRECTORY": str(home)})
    with socket.create_server(str(home / "activated"), family=socket.AF_UNIX) as unix:
        ask(activate(daemon, unix).ready["listen"][0], "add", vertex="a", neighbours=[])
        daemon.stop()
        daemon.data.rename(home / "away")
        if is_emptied:
            daemon.data.mkdir()
        assert activate(daemon, unix, wait=False).process.wait(10) == 2
        assert f"the log in {daemon.data} has gone" in daemon.stderr
        assert daemon.data.exists() == is_emptied

        (home / "away").rename(daemon.data)
        assert activate(daemon, unix).ready["vertices"] == 1
        daemon.stop()
    shutil.rmtree(daemon.data)
    with socket.create_server(str(home / "restarted"), family=socket.AF_UNIX) as unix:
        assert activate(daemon, unix).ready["vertices"] == 0


def test_the_units_reload_ends_as_the_daemons_does(make_daemon, home):
    tokens, unit = home / "tokens", {"RUNTIME_DIRECTORY": str(home)}
    tokens.write_text("first")
    daemon = make_daemon("--token-file", tokens, env=unit)
    command = "sumlabeld", "--reload", daemon.process.pid
    hidden = {"SUMLABEL_TOKEN_FILE": str(home / "a credential that only the daemon sees")}
    assert run(*command, home=home, env=unit | hidden).returncode == 0 and daemon.log("reloaded")
    tokens.write_text("")
    done = run(*command, home=home, env=unit)
    assert (done.returncode, done.stderr) == (2, f"sumlabeld: did not reload: {tokens} holds no token\n")
    assert not list(home.glob(".reload*"))


def journal_of(home, *flags, is_journal=True):
    """The first line that the daemon writes to a stream like journald's."""
    ours, theirs = socket.socketpair()
    ours.settimeout(PATIENCE)
    status = os.fstat((theirs if is_journal else ours).fileno())
    env = environment(home, JOURNAL_STREAM=f"{status.st_dev}:{status.st_ino}")
    with ours, theirs, subprocess.Popen([BIN / "sumlabeld", *flags], env=env, stderr=theirs) as process:
        try:
            return ours.makefile().readline()
        finally:
            process.kill()


def test_the_journal_is_told_the_priority_of_each_line(home):
    line = journal_of(home)
    assert line.startswith("<6>") and json.loads(line[3:])["level"] == "info"
    segment = next((home / "sumlabel" / "default").glob("*.log"))
    segment.write_bytes(segment.read_bytes() + b"torn")
    assert journal_of(home, "--log-format", "text").startswith("<4>")
    assert journal_of(home, "--strategy", "sidon").startswith("<3>sumlabeld: ")


def test_a_daemon_that_only_inherited_the_journals_variable_writes_plain_lines(home):
    assert json.loads(journal_of(home, is_journal=False))["level"] == "info"


def test_a_socket_unit_of_the_wrong_kind_ends_with_code_2(make_daemon):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as datagrams:
        daemon = activate(make_daemon(start=False), datagrams, wait=False)
        assert daemon.process.wait(PATIENCE) == 2
    assert "ListenStream" in daemon.stderr


def analyse(*arguments):
    done = subprocess.run(["systemd-analyze", *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@needs_systemd
@pytest.mark.parametrize("unit", [*SERVICES, "sumlabel.socket", "sumlabel@.socket"])
def test_a_unit_is_valid(unit):
    assert analyse("verify", "--recursive-errors=no", CONFIG / unit) == ""


@needs_systemd
@pytest.mark.parametrize("unit", SERVICES)
def test_a_service_is_hardened(unit):
    report = analyse("security", "--offline=true", CONFIG / unit)
    assert float(re.search(r"Overall exposure level for \S+ (\d+\.\d)", report)[1]) <= 2.0


def test_the_template_is_the_service_under_another_name_and_neither_restarts_in_vain():
    plain, template = ((CONFIG / unit).read_text().splitlines()[1:] for unit in SERVICES)
    assert all(one == other or "%i" in other for one, other in zip(plain, template, strict=True))
    assert {"Type=notify", "Restart=on-failure", "RestartPreventExitStatus=2 5"} <= set(plain)
