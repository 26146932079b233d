"""A local log goes into a cluster and comes back out."""

import pytest

from sumlabel_client import connect_sync
from sumlabel_host.log.replay import replay
from sumlabeld.config import Config
from sumlabeld.store.cluster import jetstream, moving
from sumlabeld.store.cluster.stream import Stream
from support.clusters import labelling_of, writer_among
from support.daemons import run
from support.streams import random_stream, state_of

SHORT_HISTORY = ["--segment-bytes", 2000, "--snapshot-bytes", 2000, "--retention-bytes", 0]


def filled(daemon):
    with connect_sync(daemon.url) as graph:
        for vertex, neighbours in random_stream(200):
            graph.add(vertex, neighbours)
            graph.remove(vertex - 50 if vertex % 5 == 0 and vertex > 190 else "nobody")
    daemon.stop()
    return replay(daemon.data).labelling


@pytest.mark.parametrize("flags", [[], SHORT_HISTORY], ids=["whole history", "from a snapshot"])
def test_labels_and_sequence_numbers_stay_the_same(make_nats, make_daemon, join, home, flags):
    local, nats = make_daemon("--search-limit", 5000, *flags), make_nats(1, "max_payload: 4096")
    original = filled(local)
    assert (min(local.data.glob("*.log")).stem.strip("0") != "") == bool(flags)
    for _ in range(2):
        assert run("sumlabeld", *nats.flags, "--import-log", local.data, home=home).returncode == 0

    (member,) = join(nats.flags)
    assert state_of(labelling_of(member, original.seq)) == state_of(original)
    with connect_sync(writer_among([member]).url) as graph:
        assert graph.add("later", [199]).seq == original.seq + 1
    expected = labelling_of(member, original.seq + 1)
    member.stop()

    back = make_daemon(start=False)
    assert run("sumlabeld", *nats.flags, "--export-log", back.data, home=home).returncode == 0
    assert back.cli("verify", back.data).returncode == 0
    assert state_of(replay(back.data, original.seq).labelling) == state_of(original)
    with connect_sync(back.start().url) as graph:
        assert (state_of(graph.mirror()), graph.stats()) == (state_of(expected), expected.stats())
    assert "is there already" in run("sumlabeld", *nats.flags, "--export-log", back.data, home=home).stderr


def test_an_import_leaves_another_log_alone(make_nats, daemon, join, home):
    filled(daemon)
    nats = make_nats(1)
    join(nats.flags)
    refused = run("sumlabeld", *nats.flags, "--import-log", daemon.data, home=home)
    assert (refused.returncode, "holds another log" in refused.stderr) == (2, True)


async def test_no_daemon_starts_on_half_an_import_and_the_import_goes_on(
    make_nats, daemon, join, home, monkeypatch
):
    original, nats, append = filled(daemon), make_nats(1), Stream.append

    async def cut_off(stream, position, group):
        if position > 3:
            raise InterruptedError
        return await append(stream, position, group)

    monkeypatch.setattr(moving, "_GROUP_BYTES", 1000)
    monkeypatch.setattr(Stream, "append", cut_off)
    async with jetstream.connect(Config(nats=(nats.urls,), nats_replicas=1)) as connected:
        with pytest.raises(InterruptedError):
            await moving.import_log(connected, daemon.data)
    refused = run("sumlabeld", *nats.flags, home=home)
    assert (refused.returncode, "run it again" in refused.stderr) == (1, True)
    assert run("sumlabeld", *nats.flags, "--import-log", daemon.data, home=home).returncode == 0
    assert state_of(labelling_of(join(nats.flags)[0], original.seq)) == state_of(original)
