"""One connection to a broker. No other file reaches behind the public interface of aiomqtt or paho.

aiomqtt 2 acknowledges a message before its reader sees it, so a crash would lose what was not yet stored, and it
queues messages without bound. When a connection fails or is cancelled, it leaves a socket, a task and errors in
the event loop. So it connects, subscribes and keeps the connection alive, while messages and their acknowledgements
pass it by: many to a read, and those of one turn of the event loop in one write.
"""

import asyncio
import socket
import ssl
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

import aiomqtt
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from sumlabel_protocol import packets
from sumlabel_protocol.addresses import Address
from sumlabel_protocol.packets import Message

WINDOW = 1024
"""How many messages may be unacknowledged, each way. It is the most writes that can share a sync."""
NEVER_EXPIRES = 0xFFFFFFFF
_READ_BYTES = 64 * 1024
_KEEPALIVE_SECONDS = 30
_FIRST_FAILURE = 0x80
_UNSUPPORTED_VERSION = 0x84
_FAILURES = {0x87: "not authorized", 0x90: "invalid topic", 0x97: "quota exceeded"}


@dataclass(frozen=True)
class Terms:
    """What a broker grants. Under MQTT 3.1.1 it tells only the first."""

    has_session: bool = False
    """Whether it remembered this client, and so has kept the messages that came in its absence."""
    session_seconds: int = NEVER_EXPIRES
    packet_limit: int = 2**28
    window: int = WINDOW
    most_qos: int = 1


class Unanswered(aiomqtt.MqttError):
    """Something took the connection, and then hung up, said nothing, or refused this version of MQTT."""


class SubscriptionRefused(aiomqtt.MqttError):
    pass


class BrokerConnection(aiomqtt.Client):
    """A client whose state is stale after a drop, so make a new one each time. `options` go to aiomqtt."""

    def __init__(
        self,
        address: Address,
        password: str | None,
        tls: ssl.SSLContext | None,
        deliver: Callable[[Message], None],
        *,
        is_persistent: bool = False,
        is_version_5: bool = False,
        **options: Any,
    ) -> None:
        if is_version_5:
            asked = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            asked.SessionExpiryInterval, asked.ReceiveMaximum = NEVER_EXPIRES * is_persistent, WINDOW
            options.update(
                protocol=aiomqtt.ProtocolVersion.V5, clean_start=not is_persistent, properties=asked
            )
        else:
            options.update(clean_session=not is_persistent)
        super().__init__(
            address.host,
            address.port,
            username=address.username,
            password=password,
            tls_context=tls,
            keepalive=_KEEPALIVE_SECONDS,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )
        self._client.disable_logger()
        self._deliver, self.is_version_5 = deliver, is_version_5
        self._is_reading = self._will_read = self._is_abandoned = False
        self._incoming = bytearray()
        self._outgoing: list[bytes] = []
        self._in_flight: dict[int, str] = {}
        self._held_back: deque[tuple[str, bytes, bool, bytes | None]] = deque()
        self._all_confirmed = asyncio.Event()
        self.terms = Terms()
        self.on_confirmed: Callable[[str, str | None], None] = lambda topic, failure: None
        """Hears the topic of each message at QoS 1, and why the broker refused it, which only MQTT 5 tells."""
        self.lost: asyncio.Future[None] = self._disconnected
        """It raises MqttError, which says why."""

    @asynccontextmanager
    async def connected(self, says_goodbye: bool = True) -> AsyncIterator[None]:
        """Without a goodbye after a failure, the broker publishes the will. Raises MqttError."""
        try:
            await self._open()
            yield
            says_goodbye = True
        finally:
            self._is_abandoned = True
            if says_goodbye and self._client.is_connected():
                self._flush()
                self._client.disconnect()
                self._client.loop_write()
            if self._misc_task is not None:  # Until then the socket belongs to the thread that connects.
                self._client._sock_close()
                self._misc_task.cancel()
                await asyncio.wait([self._misc_task])

    async def _open(self) -> None:
        try:
            await self.__aenter__()
        except aiomqtt.MqttCodeError as error:
            raise Unanswered(str(error)) if error.rc == _UNSUPPORTED_VERSION else error from None
        except aiomqtt.MqttError as error:
            if self._misc_task is None:
                raise
            is_silent = self._client.socket() is not None and not self.lost.done()
            raise Unanswered("the broker does not answer" if is_silent else str(error)) from None

    async def listen_to(self, wanted: list[tuple[str, int]], timeout: float | None = None) -> list[int]:
        """Subscribe to each topic at its QoS, and return those that were granted, which may be lower."""
        answers = await self.subscribe(wanted, timeout=timeout)
        granted = [each if isinstance(each, int) else each.value for each in answers]
        for (topic, _), qos in zip(wanted, granted, strict=True):
            if qos >= _FIRST_FAILURE:
                raise SubscriptionRefused(f"the broker does not allow a subscription to {topic}")
        return granted

    def acknowledge(self, message: Message) -> None:
        self._put(packets.write_puback(message.packet_id))

    def send(
        self,
        topic: str,
        payload: bytes,
        qos: int = 0,
        *,
        retain: bool = False,
        correlation: bytes | None = None,
    ) -> None:
        """Publish without waiting, in order with acknowledgements. Past the broker's window, QoS 1 is held back."""
        packet_id = 0
        if qos and self.terms.most_qos:
            if len(self._in_flight) >= self.terms.window:
                self._held_back.append((topic, payload, retain, correlation))
                return
            while (packet_id := self._client._mid_generate()) in self._in_flight:
                pass
            self._in_flight[packet_id] = topic
        self._put(packets.write_publish(topic, payload, packet_id, retain, self.is_version_5, correlation))

    async def send_last(self, topic: str, payload: bytes, timeout: float) -> None:
        """Publish a retained message, and wait until the broker has it and all that went before."""
        self._all_confirmed.clear()
        self.set_reading(True)
        self.send(topic, payload, 1, retain=True)
        if self._in_flight:
            await self._wait_for(self._all_confirmed.wait(), timeout)

    @property
    def is_sending(self) -> bool:
        return bool(self._outgoing) or self._client.want_write()

    @property
    def unconfirmed(self) -> int:
        """How many messages at QoS 1 the broker has yet to acknowledge."""
        return len(self._in_flight) + len(self._held_back)

    def awaits_confirmation(self, topic: str) -> bool:
        return topic in self._in_flight.values() or any(each[0] == topic for each in self._held_back)

    def set_reading(self, wanted: bool) -> None:
        """While it is not read, the broker holds the messages, and not this process."""
        if wanted != self._is_reading and (connection := self._client.socket()):
            self._is_reading = wanted
            if wanted:
                self._loop.add_reader(connection.fileno(), self._read)
                self._read_soon()  # What was read before the pause is still to be taken.
            else:
                self._loop.remove_reader(connection.fileno())

    def _put(self, packet: bytes) -> None:
        if not self._outgoing:
            self._loop.call_soon(self._flush)
        self._outgoing.append(packet)

    def _flush(self) -> None:
        data, self._outgoing = b"".join(self._outgoing), []
        if data and self._client.socket() is not None:
            self._client._packet_queue(0, memoryview(data), 0, 0)  # type: ignore[arg-type]
            self._client.loop_write()

    def _read_soon(self) -> None:
        def read() -> None:
            self._will_read = False
            self._read()

        if not self._will_read:
            self._will_read = True
            self._loop.call_soon(read)

    def _read(self) -> None:
        if self._client.socket() is None:
            return
        try:
            self._take_packets()
            if self._is_reading:
                self._receive()
                self._take_packets()
        except Exception as error:
            self.set_reading(False)
            self._end(f"what answers there is not a sound MQTT broker: {error}")

    def _receive(self) -> None:
        try:
            data = self._client._sock_recv(_READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._client._loop_rc_handle(MQTTErrorCode.MQTT_ERR_CONN_LOST)
            return
        self._incoming += data
        self._client._last_bytes_received = time.monotonic()
        # No further call may come: TLS holds bytes that the socket does not show, and uvloop reports a reset once.
        self._read_soon()

    def _take_packets(self) -> None:
        """Those that are whole, until there is a pause."""
        data, at = self._incoming, 0
        while self._is_reading and at < len(data):
            start, end = packets.find_body(data, at)
            if end > len(data):
                break
            header, body, at = data[at], bytes(data[start:end]), end
            if header & 0xF0 == packets.PUBLISH:
                self._deliver(packets.read_publish(header, body, self.is_version_5))
            elif header == packets.PUBACK:
                self._take_confirmation(*packets.read_puback(body))
            else:
                self._client._in_packet.update({"command": header, "packet": bytearray(body)})
                self._client._loop_rc_handle(self._client._packet_handle())
        del data[:at]

    def _take_confirmation(self, packet_id: int, code: int) -> None:
        if (topic := self._in_flight.pop(packet_id, None)) is None:
            return
        if self._held_back:
            next_topic, payload, retain, correlation = self._held_back.popleft()
            self.send(next_topic, payload, 1, retain=retain, correlation=correlation)
        elif not self._in_flight:
            self._all_confirmed.set()
        self.on_confirmed(topic, _FAILURES.get(code, f"code {code:#x}") if code >= _FIRST_FAILURE else None)

    def _end(self, reason: str) -> None:
        """aiomqtt would let whatever waits for the broker run into its timeout."""
        waiting: list[asyncio.Future[Any]] = [self._connected, self.lost, *self._pending_subscribes.values()]
        for future in waiting:
            if not future.done():
                future.set_exception(aiomqtt.MqttError(reason))
                future.exception()

    # What aiomqtt and paho call

    def _client_connect(self) -> None:
        """This runs in a thread, which cannot be cancelled, so the event loop gets the socket only afterwards."""
        super()._client_connect()
        try:
            self._loop.call_soon_threadsafe(self._adopt_socket)
        except RuntimeError:  # The event loop has closed.
            self._client._sock_close()

    def _adopt_socket(self) -> None:
        if self._is_abandoned:
            self._client._sock_close()
        elif connection := self._client.socket():
            self._misc_task = self._loop.create_task(self._misc_loop())
            self._loop.add_writer(connection.fileno(), self._client.loop_write)
            self.set_reading(True)

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        """`_adopt_socket` stands for this."""

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        if self._misc_task is not None:
            self._loop.add_writer(sock.fileno(), client.loop_write)

    def _on_socket_unregister_write(self, client: Any, userdata: Any, sock: Any) -> None:
        if self._misc_task is not None:
            self._loop.remove_writer(sock.fileno())

    def _on_socket_close(self, client: Any, userdata: Any, sock: Any) -> None:
        if self._misc_task is not None:
            self._loop.remove_reader(sock.fileno())

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        self.terms = Terms(
            flags.session_present,
            getattr(properties, "SessionExpiryInterval", Terms.session_seconds),
            getattr(properties, "MaximumPacketSize", Terms.packet_limit),
            min(getattr(properties, "ReceiveMaximum", WINDOW), WINDOW),
            getattr(properties, "MaximumQoS", Terms.most_qos),
        )
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        if not self._connected.done():
            self._end("the broker hung up at once: it may want mqtts://, or a client certificate")
        elif reason_code.is_failure and reason_code != "Unspecified error":  # paho's code for a plain end
            self._end(f"the broker closed the connection: {reason_code}")
        else:
            self._end("the broker closed the connection")
