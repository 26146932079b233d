"""Addresses of daemons and brokers."""

import re
from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

from sumlabel.errors import SumlabelError

DEFAULT_GRAPH = "default"
_DEFAULT_PORTS = {"tcp": None, "tls": None, "mqtt": 1883, "mqtts": 8883}
_FORMS = "unix:PATH, tcp://HOST:PORT, tls://HOST:PORT, mqtt://HOST:PORT/GRAPH or mqtts://HOST:PORT/GRAPH"


class BadAddress(SumlabelError, ValueError):
    """An address or a graph's name is malformed."""


@dataclass(frozen=True)
class Address:
    scheme: str
    path: str = ""
    host: str = ""
    port: int = 0
    graph: str | None = None
    username: str | None = None

    @property
    def is_broker(self) -> bool:
        return self.scheme in ("mqtt", "mqtts")

    @property
    def is_encrypted(self) -> bool:
        return self.scheme in ("tls", "mqtts")

    def __str__(self) -> str:
        if self.scheme == "unix":
            return f"unix:{self.path}"
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}" + (f"/{self.graph}" if self.graph else "")


def parse_address(text: str) -> Address:
    """Raises BadAddress, with a message that never repeats a password."""
    if text.startswith("unix:"):
        if (path := text.removeprefix("unix:").removeprefix("//")) and "\0" not in path:
            return Address("unix", path=path)
    elif re.search(r":.*@", text.partition("://")[2] or text, re.DOTALL):
        raise BadAddress("an address must hold no password, which others could see: use a password file")
    elif address := _parse_url(text):
        return address
    shown = re.sub(r"\?.*", "?...", text, flags=re.DOTALL)  # Other products take a token there.
    raise BadAddress(f"{shown!r} is not an address: write {_FORMS}")


def _parse_url(text: str) -> Address | None:
    try:
        url = urlsplit(text)
        usual_port = _DEFAULT_PORTS[url.scheme]
        port = usual_port if url.port is None else url.port
        (url.hostname or "").encode("idna")  # The resolver would raise for an empty or overlong part.
    except (ValueError, KeyError):
        return None
    if not url.hostname or re.search(r"[\0-\x20]", url.hostname) or port is None or url.query or url.fragment:
        return None
    graph = url.path.strip("/")
    if url.scheme in ("tcp", "tls") and (graph or url.username):
        return None
    return Address(
        url.scheme,
        host=url.hostname,
        port=port,
        graph=check_graph_name(graph) if graph else None,
        username=unquote(url.username) if url.username else None,
    )


def check_graph_name(name: str) -> str:
    """The name goes into topics and file names, so it is kept plain."""
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}", name):
        raise BadAddress(f"{name!r} cannot name a graph: use up to 64 letters, digits and the signs _ . -")
    return name
