"""The connection to NATS, and the three things that a graph keeps there."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import nats
import structlog
from nats.aio.client import Client
from nats.js import JetStreamContext, api
from nats.js.errors import APIError, NotFoundError
from nats.js.kv import KeyValue
from nats.js.object_store import ObjectStore

from sumlabel_host.secrets import BadSecretFile, read_password, tls_context
from sumlabel_protocol.errors import Unavailable
from sumlabeld.config import Config
from sumlabeld.errors import BadConfig

log = structlog.get_logger()

T = TypeVar("T")

REQUEST_SECONDS = 2.0
"""A request that takes longer has failed, so that without a quorum a write is refused after this long."""
_NEVER_SUCCEEDS = {10074: "nats-replicas is above 1, and this NATS server is not clustered"}


@dataclass(frozen=True)
class JetStream:
    connection: Client
    context: JetStreamContext
    name: str
    """The name of the stream, and of the two buckets."""
    leases: KeyValue
    snapshots: ObjectStore


@contextmanager
def asking() -> Iterator[None]:
    """Turn every way in which NATS can fail to answer into Unavailable."""
    try:
        yield
    except (nats.errors.Error, OSError) as error:
        reason = str(error).removeprefix("nats: ") or type(error).__name__
        raise Unavailable(f"JetStream does not answer ({reason}): try again later") from None


async def patiently(attempt: Callable[[], Awaitable[T]]) -> T:
    """For the start: the machines of a cluster come up in any order."""
    said = None
    while True:
        try:
            return await attempt()
        except Unavailable as refusal:
            if said != str(refusal):
                log.warning("waiting for JetStream", reason=(said := str(refusal)))
            await asyncio.sleep(0.25)


@asynccontextmanager
async def connect(config: Config) -> AsyncIterator[JetStream]:
    connection = Client()
    try:
        await _dial(connection, config)
        yield await patiently(lambda: _provide(connection, config))
    finally:
        with suppress(nats.errors.Error, OSError):
            await asyncio.wait_for(connection.close(), REQUEST_SECONDS)


def credentials_of(config: Config) -> dict[str, Any]:
    """Raises BadSecretFile."""
    first, found = config.nats_servers[0], dict[str, Any]()
    if config.nats_password_file:
        found |= {"user": first.username, "password": read_password(Path(config.nats_password_file))}
    if config.nats_creds:
        _check_creds(Path(config.nats_creds))
        found["user_credentials"] = config.nats_creds
    if first.scheme == "tls":
        found["tls"] = tls_context(ssl.Purpose.SERVER_AUTH, config.nats_ca, config.nats_cert, config.nats_key)
    return found


def _check_creds(path: Path) -> None:
    """The library would read to the end of a file without these marks, and then go on trying for ever."""
    try:
        text = path.read_bytes()
    except OSError as error:
        raise BadSecretFile(f"cannot read {path}: {error.strerror}") from None
    if b"BEGIN NATS USER JWT" not in text or b"BEGIN USER NKEY SEED" not in text:
        raise BadSecretFile(f"{path} is not a NATS credentials file, with a user's JWT and seed")


async def _dial(connection: Client, config: Config) -> None:
    refused: asyncio.Future[None] = asyncio.get_running_loop().create_future()
    said: set[str] = set()

    async def on_error(error: Exception) -> None:
        reason = str(error) or type(error).__name__
        if (isinstance(error, ssl.SSLError) or "authoriz" in reason.lower()) and not refused.done():
            refused.set_exception(BadConfig(f"NATS does not let this daemon in: {reason}"))
        elif reason not in said and len(said) < 100:
            said.add(reason)
            log.warning("trouble with NATS", reason=reason)

    async def on_reconnected() -> None:
        said.clear()
        log.info("connected to NATS again")

    dialling = asyncio.ensure_future(
        connection.connect(
            [f"{server.scheme}://{server.netloc.rpartition('@')[2]}" for server in config.nats_servers],
            name=f"sumlabeld-{config.graph}",
            **credentials_of(config),
            error_cb=on_error,
            reconnected_cb=on_reconnected,
            max_reconnect_attempts=-1,
            reconnect_time_wait=0.25,  # type: ignore[arg-type]
            ping_interval=1,
            max_outstanding_pings=3,
        )
    )
    try:
        done, _ = await asyncio.wait([dialling, refused], return_when=asyncio.FIRST_COMPLETED)
        await done.pop()
    finally:
        dialling.cancel()
        refused.cancel()


async def _provide(connection: Client, config: Config) -> JetStream:
    """What is there already is used as it is, so an operator may have placed or tuned it."""
    context, name = connection.jetstream(timeout=REQUEST_SECONDS), f"sumlabel-{config.graph}"
    replicas = config.nats_replicas
    stream = api.StreamConfig(
        name=name,
        subjects=[f"{name}.log"],
        num_replicas=replicas,
        storage=api.StorageType.FILE,
        # At a limit, appends must fail. By default the oldest changes would go instead.
        discard=api.DiscardPolicy.NEW,
        allow_direct=True,
        deny_delete=True,
        deny_purge=True,
    )
    with asking():
        await _find_or_make(lambda: context.stream_info(name), lambda: context.add_stream(stream))
        leases = await _find_or_make(
            lambda: context.key_value(name), lambda: context.create_key_value(bucket=name, replicas=replicas)
        )
        snapshots = await _find_or_make(
            lambda: context.object_store(name), lambda: context.create_object_store(name, replicas=replicas)
        )
    return JetStream(connection, context, name, leases, snapshots)


async def _find_or_make(find: Callable[[], Awaitable[T]], make: Callable[[], Awaitable[T]]) -> T:
    with suppress(NotFoundError):
        return await find()
    try:
        return await make()
    except APIError as error:
        if error.err_code in _NEVER_SUCCEEDS:
            raise BadConfig(_NEVER_SUCCEEDS[error.err_code]) from None
        raise
