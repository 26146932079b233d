"""Who gets in: tokens, certificates, and the rule against listening openly by accident."""

import hashlib
import hmac
import ipaddress
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from sumlabel_host.secrets import Access, read_password, read_tokens, tls_context
from sumlabel_protocol.addresses import Address
from sumlabeld.config import Config
from sumlabeld.errors import BadConfig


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
