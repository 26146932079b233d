"""A relay before a real broker, which behaves as other brokers do where they differ from it."""

import socket
import threading
from contextlib import suppress

from support.proxy import Proxy

CONNECT, CONNACK, PUBLISH, PUBACK, SUBACK = 1, 2, 3, 4, 9


class Relay(Proxy):
    """`script(packet, is_from_client)` gives the bytes to pass on in a packet's place, or None to hang up."""

    def __init__(self, broker, script):
        self._script, self._lock = script, threading.Lock()
        super().__init__(broker.port)
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def _pump(self, source, sink, switch):
        with suppress(OSError, IndexError), source.makefile("rb") as incoming:
            while True:
                packet = incoming.read(2)
                while packet[max(len(packet) - 1, 1)] & 0x80:
                    packet += bytes([incoming.read(1)[0]])
                packet += incoming.read(sum((byte & 0x7F) << 7 * at for at, byte in enumerate(packet[1:])))
                with self._lock:
                    if (packet := self._script(packet, switch == "swallows_requests")) is None:
                        break
                sink.sendall(packet)
        for end in (source, sink):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


def kind_of(packet):
    return packet[0] >> 4


def asks_for_version_5(packet):
    return kind_of(packet) == CONNECT and b"MQTT\x05" in packet


def granting(properties):
    """The script of an MQTT 5 broker whose CONNACK has just these properties."""

    def script(packet, _):
        if kind_of(packet) != CONNACK:
            return packet
        return bytes([0x20, 3 + len(properties), *packet[2:4], len(properties)]) + properties

    return script
