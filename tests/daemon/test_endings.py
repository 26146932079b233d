"""However a client ends, it or the log is told what was not carried out."""

import socket

from support.daemons import wait_until
from support.sockets import ANY_PORT, url_of
from support.wire import Wire


def test_half_a_frame_before_a_half_close_is_refused_after_the_whole_ones(daemon):
    with Wire(daemon.url, "msgpack") as wire:
        frame = wire.frame({"op": "add", "vertex": 1, "neighbours": []})
        wire.send(frame, frame[:-3])
        wire.socket.shutdown(socket.SHUT_WR)
        assert wire.receive()["seq"] == 1
        assert wire.receive()["error"] == {
            "code": "bad_request",
            "message": f"the connection ended {len(frame) - 3} bytes into a message",
        }
        assert wire.receive() is None


def test_a_client_that_closes_without_reading_is_logged(daemon):
    with Wire(daemon.url) as wire:
        assert wire.ask("add", vertex="polite", neighbours=[])["ok"]
    with Wire(daemon.url) as wire:
        wire.send(*({"op": "add", "vertex": vertex, "neighbours": []} for vertex in range(10_000)))
    assert daemon.wait_for_log("its last writes may be lost")["level"] == "warning"
    daemon.stop()
    assert len(daemon.log("may be lost")) == 1


def test_an_address_that_guesses_tokens_is_slowed_down_and_then_forgiven(make_daemon, home):
    (home / "tokens").write_text("right\n")
    daemon = make_daemon("--listen", ANY_PORT, "--token-file", home / "tokens")

    def try_all(tokens):
        wires = [Wire(url_of(daemon, "tcp")) for _ in tokens]
        for wire, token in zip(wires, tokens, strict=True):
            wire.send({"op": "auth", "token": token})
        replies = [wire.receive() for wire in wires]
        for wire in wires:
            wire.close()
        return [reply["error"]["code"] if "error" in reply else "ok" for reply in replies]

    codes = try_all([f"guess {number}" for number in range(200)])
    assert set(codes) == {"unauthorized", "unavailable"} and codes.count("unauthorized") < 100
    wait_until(lambda: try_all(["right"]) == ["ok"], "the right token to be let in")
