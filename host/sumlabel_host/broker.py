"""One connection to a broker. No other file reaches behind the public interface of aiomqtt or paho.

aiomqtt 2 acknowledges a message before its reader sees it, so a crash would lose what was not yet stored, and it
queues messages without bound. When a connection fails or is cancelled, it leaves a socket, a task and errors in
the event loop. The paho client inside it can acknowledge by hand, and can be left unread.
"""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

import aiomqtt
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from sumlabel_protocol.addresses import Address
from sumlabel_protocol.packets import Message, read_publish

WINDOW = 1024
"""How many unacknowledged writes an MQTT 5 broker may send. It is the most that can share a sync."""
_NEVER_EXPIRES = 0xFFFFFFFF
_LARGEST_PACKET = 2**28
_PACKETS_A_TURN = 256
_KEEPALIVE_SECONDS = 30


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
            expiry = _NEVER_EXPIRES if is_persistent else 0
            asked = _properties(PacketTypes.CONNECT, SessionExpiryInterval=expiry, ReceiveMaximum=WINDOW)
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
        self._client.manual_ack_set(True)
        self._client.disable_logger()
        self._client.on_publish = None  # Building its arguments costs more than publishing does.
        self._client._handle_publish = self._handle_publish  # type: ignore[method-assign]
        self._deliver, self._is_version_5 = deliver, is_version_5
        self._is_reading = self._is_abandoned = False
        self.packet_limit = _LARGEST_PACKET
        """Only an MQTT 5 broker tells its own."""
        self.has_session = False
        """Whether the broker remembered this client, and so has kept the writes that came in its absence."""
        self.lost: asyncio.Future[None] = self._disconnected
        """It raises MqttError, which says why."""

    @asynccontextmanager
    async def connected(self, says_goodbye: bool = True) -> AsyncIterator[None]:
        """Without a goodbye after a failure, the broker publishes the will. Raises MqttError."""
        try:
            await self.__aenter__()
            yield
            says_goodbye = True
        finally:
            self._is_abandoned = True
            if says_goodbye and self._client.is_connected():
                self._client.disconnect()
                self._client.loop_write()
            if self._misc_task is not None:  # Until then the socket belongs to the thread that connects.
                self._client._sock_close()
                self._misc_task.cancel()
                await asyncio.wait([self._misc_task])

    async def listen_to(self, wanted: list[tuple[str, int]], timeout: float | None = None) -> None:
        """Subscribe to each topic at its QoS."""
        for (topic, _), answer in zip(wanted, await self.subscribe(wanted, timeout=timeout), strict=True):
            if getattr(answer, "is_failure", False):
                raise SubscriptionRefused(f"the broker does not allow a subscription to {topic}")

    def acknowledge(self, message: Message) -> None:
        self._client.ack(message.packet_id, message.qos)

    def send(
        self,
        topic: str,
        payload: bytes,
        qos: int = 0,
        *,
        retain: bool = False,
        correlation: bytes | None = None,
    ) -> None:
        """Publish without waiting. At QoS 0 it goes out in order with acknowledgements."""
        properties = (
            None if correlation is None else _properties(PacketTypes.PUBLISH, CorrelationData=correlation)
        )
        self._client.publish(topic, payload, qos, retain, properties)

    async def send_last(self, topic: str, payload: bytes, timeout: float) -> None:
        """Publish a retained message, and wait until the broker has it and all that went before."""
        self._client.on_publish = self._on_publish
        self.set_reading(True)
        await self.publish(topic, payload, qos=1, retain=True, timeout=timeout)

    @property
    def is_sending(self) -> bool:
        return self._client.want_write()

    @property
    def unconfirmed(self) -> int:
        """How many messages at QoS 1 the broker has yet to acknowledge."""
        return len(self._client._out_messages)

    def set_reading(self, wanted: bool) -> None:
        """While it is not read, the broker holds the messages, and not this process."""
        if wanted != self._is_reading and (connection := self._client.socket()):
            self._is_reading = wanted
            if wanted:
                self._loop.add_reader(connection.fileno(), self._read)
                self._loop.call_soon(self._read)  # TLS may hold bytes that the socket no longer shows.
            else:
                self._loop.remove_reader(connection.fileno())

    def _read(self) -> None:
        """A packet at a time, since paho's own loop would read on after a pause."""
        try:
            for _ in range(_PACKETS_A_TURN):
                if not self._is_reading or self._client.socket() is None:
                    return
                if code := self._client._packet_read():
                    if code != MQTTErrorCode.MQTT_ERR_AGAIN:
                        self._client._loop_rc_handle(code)
                    break
            if getattr(self._client.socket(), "pending", int)():
                self._loop.call_soon(self._read)
        except Exception as error:
            self._end(f"what answers there is not a sound MQTT broker: {error}")

    def _handle_publish(self) -> MQTTErrorCode:
        packet = self._client._in_packet
        self._deliver(read_publish(packet["command"], bytes(packet["packet"]), self._is_version_5))
        return MQTTErrorCode.MQTT_ERR_SUCCESS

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
        self.packet_limit = getattr(properties, "MaximumPacketSize", self.packet_limit)
        self.has_session = flags.session_present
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


def _properties(packet: int, **values: object) -> Properties:
    properties = Properties(packet)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties
