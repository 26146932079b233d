"""Staying connected to the broker."""

import asyncio
import random
from contextlib import suppress

import aiomqtt
import structlog

from sumlabel_protocol.addresses import Address
from sumlabeld.core.service import Service
from sumlabeld.mqtt.link import Duty, Link

log = structlog.get_logger()

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
_STEADY_SECONDS = 5
_UNSUPPORTED_VERSION = 0x84


class Mqtt:
    """Serves one graph's topics, over as many connections as it takes."""

    def __init__(self, service: Service, address: Address, duty: Duty) -> None:
        self._service, self._address, self._duty = service, address, duty
        self._is_version_5 = service.config.mqtt_version != "3.1.1"
        self._stopped = asyncio.Event()
        self._link: Link | None = None
        self.is_connected = False

    @property
    def held_bytes(self) -> int:
        """The size of the requests that were taken from the broker and are not yet acknowledged."""
        return self._link.held_bytes if self._link else 0

    def stop(self) -> None:
        """Let `run` say that the daemon is offline, and end."""
        self._stopped.set()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        pause, last_reason = _FIRST_PAUSE, None
        while not self._stopped.is_set():
            started, reason = loop.time(), None
            self._link = link = Link(self._service, self._address, self._duty, self._is_version_5)
            try:
                await link.serve(self._connected, until=self._stopped)
            except aiomqtt.MqttError as error:
                if self._try_older_version(error):
                    continue
                reason = str(error)
            was_connected, self.is_connected, self._link = self.is_connected, False, None
            is_steady = was_connected and loop.time() - started > _STEADY_SECONDS
            pause = _FIRST_PAUSE if is_steady else min(2 * pause, _LONGEST_PAUSE)
            if reason is not None:
                report = log.warning if was_connected or reason != last_reason else log.debug
                report("no connection to the broker", broker=str(self._address), reason=reason, pause=pause)
            last_reason = reason
            await self._rest(pause * random.uniform(0.5, 1))
            # The writes under way will be delivered again, and must not race with their own copies.
            while link.is_writing and not self._stopped.is_set():
                await self._rest(_FIRST_PAUSE)

    def _connected(self, has_session: bool) -> None:
        self.is_connected = True
        version = "5" if self._is_version_5 else "3.1.1"
        log.info("connected to the broker", broker=str(self._address), version=version, resumed=has_session)

    def _try_older_version(self, error: aiomqtt.MqttError) -> bool:
        is_refused = isinstance(error, aiomqtt.MqttCodeError) and error.rc == _UNSUPPORTED_VERSION
        if is_refused and self._is_version_5 and self._service.config.mqtt_version == "auto":
            self._is_version_5 = False
            return True
        return False

    async def _rest(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._stopped.wait()
