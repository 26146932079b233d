"""What a library that is too old gets wrong. `make test-lowest` runs this on the oldest that are admitted."""

import time

import pytest

from support.brokers import needs_mosquitto
from support.clusters import Nats
from support.daemons import wait_until


def test_structlog_takes_a_level_by_its_name(make_daemon):
    assert make_daemon("--log-level", "info").ready["level"] == "info"


def test_nats_py_gives_no_password_to_a_server_that_should_have_tls_and_has_none(make_daemon, home):
    (home / "password").write_text("open-sesame\n")
    server = Nats(home / "nats", 1, 'authorization { user: daemon, password: "open-sesame" }').start()
    try:
        flags = "--nats-replicas", 1, "--nats-password-file", home / "password"
        url = server.urls.replace("nats://", "tls://daemon@")
        daemon = make_daemon("--nats", url, *flags, start=False).start(wait=False)
        wait_until(lambda: daemon.log("ready") or "NATS" in daemon.stderr, "the daemon to try")
        assert not daemon.log("ready"), "the server let it in, so it was given the password"
    finally:
        server.kill()


@pytest.mark.long
@needs_mosquitto
def test_paho_keeps_to_the_brokers_keepalive(make_broker, make_daemon):
    broker = make_broker("allow_anonymous true\nmax_keepalive 10")
    daemon = make_daemon("--mqtt", broker.url)
    time.sleep(23)  # Mosquitto waits 15 s for a silent client, and looks for such every 5 s.
    assert len(daemon.log("connected to the broker")) == 1
    assert [line for line in daemon.log() if line["level"] != "info"] == []
