"""MQTT for one daemon of a cluster: all share the queries, and only the writer takes the writes."""

import asyncio

from sumlabel_protocol.addresses import Address
from sumlabeld.core.service import Service
from sumlabeld.mqtt.link import Duty
from sumlabeld.mqtt.transport import Mqtt

_POLL_SECONDS = 0.05
_GOODBYE_SECONDS = 2


class SharedMqtt:
    def __init__(self, service: Service, address: Address) -> None:
        self._service, self._address, self._store = service, address, service.state.store
        self._queries = Mqtt(service, address, Duty.sharing_queries(service.config.graph))
        self._writes: Mqtt | None = None
        self._is_stopped = False

    @property
    def is_connected(self) -> bool:
        return self._queries.is_connected and (self._writes is None or self._writes.is_connected)

    @property
    def held_bytes(self) -> int:
        return self._queries.held_bytes + (self._writes.held_bytes if self._writes else 0)

    def stop(self) -> None:
        self._is_stopped = True
        self._queries.stop()

    async def run(self) -> None:
        answering = self._service.spawn(self._queries.run())
        while not self._is_stopped:
            if self._store.standing().is_writer:
                await self._take_writes()
            else:
                await asyncio.sleep(_POLL_SECONDS)
        await asyncio.wait([answering])

    async def _take_writes(self) -> None:
        self._writes = Mqtt(self._service, self._address, Duty.writer(self._service.config.graph))
        taking = self._service.spawn(self._writes.run())
        while not self._is_stopped and self._store.standing().is_writer:
            await asyncio.sleep(_POLL_SECONDS)
        self._writes.stop()
        # A connection that is still being made must not come through later, and push out the next writer's.
        await asyncio.wait([taking], timeout=_GOODBYE_SECONDS)
        taking.cancel()
        self._writes = None
