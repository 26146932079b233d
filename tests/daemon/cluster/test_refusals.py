"""A NATS server that turns the daemon away, and streams that an operator has made or changed."""

import signal
from dataclasses import replace

import nats as nats_library
import pytest
from nats.js.api import StreamConfig

from sumlabeld.config import Config
from sumlabeld.errors import BadConfig
from sumlabeld.store.cluster import jetstream
from support.clusters import ask, writer_among
from support.daemons import run, wait_until

NAME = "sumlabel-default"
SOUND = StreamConfig(name=NAME, subjects=[f"{NAME}.log"], allow_direct=True)


def test_the_daemon_comes_back_after_a_password_was_wrong_for_a_while(make_nats, join, home):
    nats = make_nats(1, 'authorization { users: [{ user: daemon, password: "right" }] }')
    (home / "password").write_text("right\n")
    login = ["--nats", nats.urls.replace("//", "//daemon@"), "--nats-password-file", home / "password"]
    daemon, node = writer_among(join([*login, "--nats-replicas", 1])), nats.nodes[0]

    def reload(old, new):
        (node.home / "nats.conf").write_text((node.home / "nats.conf").read_text().replace(old, new))
        node.process.send_signal(signal.SIGHUP)

    reload("right", "wrong")
    assert "authorization violation" in daemon.wait_for_log("trouble with NATS")["reason"].lower()
    reload("wrong", "right")
    daemon.wait_for_log("connected to NATS again")
    wait_until(lambda: ask(daemon, "add", vertex="a", neighbours=[])["ok"])


async def test_a_stream_that_would_lose_writes_or_cannot_work_is_refused_by_name(make_nats):
    config = Config(nats=(make_nats(1).urls,), nats_replicas=1)
    async with await nats_library.connect(config.nats[0]) as operator:
        context = operator.jetstream()
        for setting, value in [
            *[("max_age", 3600), ("max_msgs", 10**6), ("max_msgs_per_subject", 10), ("max_bytes", 10**6)],
            *[("storage", "memory"), ("retention", "interest"), ("persist_mode", "async")],
            *[("allow_direct", False), ("no_ack", True), ("max_msg_size", 100), ("subjects", ["other"])],
        ]:
            await context.add_stream(replace(SOUND, **{setting: value}))
            with pytest.raises(BadConfig, match=f"{NAME} .*{setting.removesuffix('s')}"):
                async with jetstream.connect(config):
                    pass
            await context.delete_stream(NAME)
        await context.delete_object_store(NAME)
        await context.create_object_store(NAME, storage="memory")
        with pytest.raises(BadConfig, match=f"OBJ_{NAME} would lose .* memory"):
            async with jetstream.connect(config):
                pass


async def test_a_limit_that_loses_nothing_is_kept_to_and_named_and_an_unsafe_stream_can_be_exported(
    make_nats, join, home
):
    nats, limited = make_nats(1), replace(SOUND, discard="new", max_bytes=200_000, max_msg_size=4096)
    async with await nats_library.connect(nats.urls) as operator:
        await operator.jetstream().add_stream(limited)
        daemon = writer_among(join([*nats.flags, "--strategy", "sidon"]))
        assert (
            ask(daemon, "add_many", arrivals=[[f"{number:0100}", []] for number in range(200)])["errors"]
            == []
        )
        refused = ask(daemon, "add_many", arrivals=[[f"{number:01000}", []] for number in range(200)])[
            "error"
        ]
        assert "at one of its limits" in refused["message"] and "try again" not in refused["message"]
        daemon.stop()
        await operator.jetstream().update_stream(replace(limited, max_age=3600))
    refused = run("sumlabeld", *nats.flags, home=home)
    assert (refused.returncode, "max_age" in refused.stderr) == (2, True)
    assert run("sumlabeld", *nats.flags, "--export-log", home / "copy", home=home).returncode == 0


@pytest.mark.parametrize(
    ("account", "cause"),
    [
        ("jetstream: { max_bytes_required: true }, users: [{ user: u, password: p }]", "requires max_bytes"),
        ("users: [{ user: u, password: p }]", "not enabled for this account"),
        (
            'jetstream: enabled, users: [{ user: u, password: p, permissions: { publish: { deny: "*.log" } } }]',
            f'permissions violation for publish to "{NAME}.log"',
        ),
    ],
    ids=["limits", "no JetStream", "permissions"],
)
def test_a_refusal_that_will_not_pass_ends_the_start(make_nats, make_daemon, account, cause):
    nats = make_nats(1, f"accounts {{ A: {{ {account} }} }}\nno_auth_user: u")
    daemon = make_daemon(*nats.flags, start=False).start(wait=False)
    wait_until(lambda: daemon.process.poll() is not None)
    assert (daemon.process.returncode, cause in daemon.stderr, "try again" in daemon.stderr) == (
        2,
        True,
        False,
    )
