"""Who gets in: tokens, certificates, and the rule against listening openly by accident."""

import hashlib
import hmac
import ipaddress
import socket
import ssl
import time
from dataclasses import dataclass, field
from pathlib import Path

from sumlabel_host.secrets import Access, read_password, read_tokens, tls_context
from sumlabel_protocol.addresses import Address
from sumlabeld.config import Config
from sumlabeld.errors import BadConfig

_FREE_GUESSES, _SECONDS_A_GUESS, _MOST_ADDRESSES = 20, 0.5, 10_000


@dataclass(frozen=True)
class Credentials:
    """All that is read from secret files. It is loaded whole, so a reload takes all of it or nothing."""

    digests: dict[bytes, Access] | None = field(repr=False)
    server_tls: ssl.SSLContext | None
    broker_tls: ssl.SSLContext | None
    broker_password: str | None = field(repr=False)

    @classmethod
    def load(cls, config: Config) -> "Credentials":
        digests = server_tls = broker_tls = password = None
        if config.token_file:
            digests = {
                _digest(token): access for token, access in read_tokens(Path(config.token_file)).items()
            }
        if config.tls_cert:
            server_tls = tls_context(ssl.Purpose.CLIENT_AUTH, None, config.tls_cert, config.tls_key)
        if config.broker and config.broker.is_encrypted:
            broker_tls = tls_context(
                ssl.Purpose.SERVER_AUTH, config.mqtt_ca, config.mqtt_cert, config.mqtt_key
            )
        if config.mqtt_password_file:
            password = read_password(Path(config.mqtt_password_file))
        return cls(digests, server_tls, broker_tls, password)

    def access_of(self, token: str | None) -> Access | None:
        """What a TCP client with this token may do. The time taken tells nothing about any token."""
        if self.digests is None:
            return "read-write"
        offered, granted = _digest(token or ""), None
        for digest, access in self.digests.items():
            if hmac.compare_digest(digest, offered):
                granted = access
        return granted


class Guesses:
    """An address may give 20 wrong tokens, and then two a second. Beyond that no token of its is looked at."""

    def __init__(self) -> None:
        self._forgiven_at: dict[str, float] = {}

    def are_too_many(self, host: str) -> bool:
        return (
            self._forgiven_at.get(_network_of(host), 0) - time.monotonic() > _FREE_GUESSES * _SECONDS_A_GUESS
        )

    def count(self, host: str) -> None:
        now, network = time.monotonic(), _network_of(host)
        self._forgiven_at[network] = max(now, self._forgiven_at.pop(network, 0)) + _SECONDS_A_GUESS
        if len(self._forgiven_at) > _MOST_ADDRESSES:
            del self._forgiven_at[next(iter(self._forgiven_at))]


def _network_of(host: str) -> str:
    """Whoever has one IPv6 address has its whole /64."""
    return (
        str(ipaddress.ip_network((host.partition("%")[0], 64), strict=False))
        if ":" in host and "." not in host
        else host
    )


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def check_exposure(address: Address, config: Config) -> None:
    """Raises BadConfig if anybody on the network could use the daemon at this address."""
    if address.scheme == "unix" or config.token_file or config.allow_anonymous:
        return
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise BadConfig(f"listen: cannot resolve {address}: {error}") from None
    if not all(ipaddress.ip_address(entry[4][0]).is_loopback for entry in found):
        raise BadConfig(
            f"listen: {address} reaches beyond loopback, where anyone could read and change the graph. "
            "Set token-file, or allow-anonymous if that is what you want"
        )
