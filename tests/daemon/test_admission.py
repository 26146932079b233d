from sumlabel_protocol.encodings import JSON
from sumlabeld.sockets.admission import Admission, Room, Rooms


def test_a_large_message_is_not_overtaken_by_small_ones_for_ever():
    room, woken = Room(10), []
    first, large, small = (lambda name=name: woken.append(name) for name in ("first", "large", "small"))
    assert room.enter(5, first)
    assert not room.enter(10, large)
    assert not room.enter(1, small)
    room.leave(5)
    assert woken == ["large"]
    assert room.enter(10, large)
    assert not room.enter(1, small)
    room.leave(10)
    assert woken[-1] == "small"
    assert room.enter(1, small)


def test_a_connection_that_steps_aside_lets_the_next_one_in():
    rooms, woken = Rooms(), []
    one, two, three = (Admission(rooms, lambda name=name: woken.append(name)) for name in (1, 2, 3))
    payload = b'{"op": "stats"}'.ljust(9_000_000)
    envelope = one.admit(payload, JSON, is_behind_writes=False)
    assert two.admit(payload, JSON, is_behind_writes=False) is None
    assert three.admit(payload, JSON, is_behind_writes=False) is None
    one.release(envelope)
    two.step_aside()
    assert woken == [2, 3]
    assert three.admit(three.waiting, JSON, is_behind_writes=False).content == envelope.content
    assert (two.waiting, three.waiting) == (payload, None)
