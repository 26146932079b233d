"""A daemon does not go on from a stream that is no longer the log that it knew."""

import pytest

from sumlabeld.config import Config
from sumlabeld.store.cluster import jetstream
from support.clusters import ask, writer_among
from support.daemons import PATIENCE, run


async def add_noise(connection):
    await connection.context.publish(f"{connection.name}.log", b"noise")


async def start_it_anew(connection):
    config = (await connection.context.stream_info(connection.name)).config
    await connection.context.delete_stream(connection.name)
    await connection.context.add_stream(config)


async def harm(nats, how):
    async with jetstream.connect(Config(nats=(nats.urls,), nats_replicas=1)) as connection:
        await how(connection)


@pytest.mark.parametrize(("how", "cause"), [(add_noise, "is malformed"), (start_it_anew, "has lost changes")])
async def test_running_daemons_stop_and_name_the_cause(make_nats, join, how, cause):
    nats = make_nats(1)
    daemons = join(nats.flags, nats.flags)
    writer = writer_among(daemons)
    seq = ask(writer, "add", vertex="a", neighbours=[])["seq"]
    assert [ask(each, "label", vertex="a", min_seq=seq)["label"] for each in daemons] == [1, 1]
    await harm(nats, how)
    # It is refused, or the daemon has already gone.
    assert writer.cli("add", "b", "a", "--timeout", 2).returncode in (3, 4)
    for daemon in daemons:
        assert daemon.process.wait(PATIENCE) == 5
        assert cause in daemon.stderr
        assert "Traceback" not in daemon.stderr


async def test_no_daemon_starts_on_a_damaged_stream(make_nats, join, home):
    nats = make_nats(1)
    join(nats.flags)[0].stop()
    await harm(nats, add_noise)
    refused = run("sumlabeld", *nats.flags, home=home)
    assert (refused.returncode, "is malformed" in refused.stderr) == (5, True)
