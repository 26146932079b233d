"""The adapter leans on private members of aiomqtt and paho. After an upgrade, these tests name any that has gone."""

import inspect
import re

import aiomqtt

from sumlabel_host import broker

SOURCE = inspect.getsource(broker)
OURS = set(
    re.findall(
        r"\w+",
        """_deliver _is_reading _will_read _is_abandoned _incoming _outgoing _in_flight _held_back _all_confirmed
        _open _put _flush _read _read_soon _receive _take_packets _take_confirmation _end _adopt_socket""",
    )
)


def gone(names, owner):
    assert len(names) > 5
    return sorted(name for name in names if not hasattr(owner, name))


async def test_aiomqtt_has_each_member_that_is_used_or_overridden():
    names = set(re.findall(r"(?:self\.|    def |super\(\)\.)(_[a-z]\w*)", SOURCE)) - OURS
    assert gone(names, aiomqtt.Client("127.0.0.1")) == []


async def test_paho_has_each_member_that_is_used_or_replaced():
    paho = aiomqtt.Client("127.0.0.1")._client
    assert gone(set(re.findall(r"self\._client\.(\w+)", SOURCE)), paho) == []
    assert {"command", "packet"} <= set(paho._in_packet)
