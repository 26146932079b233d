"""The stream's own rules, on a real NATS server."""

import msgspec
import pytest

from sumlabel.settings import Settings
from sumlabel_protocol.errors import NewerFormat
from sumlabel_protocol.log.records import Header
from sumlabeld.config import Config
from sumlabeld.errors import DamagedStream
from sumlabeld.store.cluster import jetstream
from sumlabeld.store.cluster.stream import HEADER_POSITION, Group, Overtaken, Part, Reader, Start, Stream

START = Start(1, Header(settings=Settings()))
LONG = [msgspec.msgpack.encode(chr(byte) * 3000) for byte in range(3)]


@pytest.fixture
async def connected(make_nats):
    config = Config(nats=(make_nats(1, "max_payload: 4096").urls,), nats_replicas=1)
    async with jetstream.connect(config) as connection:
        yield connection


async def groups_in(stream):
    return [group async for group in Reader(stream, HEADER_POSITION).groups(await stream.last_position())]


async def publish(connected, message):
    await connected.context.publish(f"{connected.name}.log", msgspec.msgpack.encode(message))


async def test_of_two_appends_at_one_position_the_second_fails(connected):
    stream = Stream(connected)
    assert (
        await stream.begin(START)
        == await stream.begin(Start(1, Header(settings=Settings(capacity=5))))
        == START
    )
    assert await stream.append(HEADER_POSITION, Group(0, 0, LONG)) == HEADER_POSITION + 3
    with pytest.raises(Overtaken):
        await stream.append(HEADER_POSITION, Group(0, 0, LONG[:1]))
    assert await groups_in(stream) == [Group(0, 0, LONG)]


async def test_a_group_whose_writer_died_half_way_counts_for_nothing(connected):
    stream = Stream(connected)
    await stream.begin(START)
    await publish(connected, Part(0, 0, 0, False, 0, b""))
    assert await groups_in(stream) == []
    await stream.append(await stream.last_position(), Group(0, 0, LONG))
    assert await groups_in(stream) == [Group(0, 0, LONG)]


@pytest.mark.parametrize("message", [Part(0, 0, 0, True, 1, b"\x90"), Part(0, 0, 1, True, 0, b""), "noise"])
async def test_a_damaged_message_is_named(connected, message):
    stream = Stream(connected)
    await stream.begin(START)
    await publish(connected, message)
    with pytest.raises(DamagedStream, match="message 2"):
        await groups_in(stream)


async def test_a_stream_of_a_later_release_is_refused(connected):
    await publish(connected, {"format": 99})
    with pytest.raises(NewerFormat, match="upgrade"):
        await Stream(connected).begin(START)
