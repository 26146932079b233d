"""A Zigbee2MQTT network map of type `raw`, bare or in its MQTT or WebSocket envelope."""

from collections.abc import Iterator

from sumlabel_client.readers._formats.declared import Declarations
from sumlabel_client.readers._formats.json import field, find_graph, parse_document
from sumlabel_client.readers._ids import Row
from sumlabel_client.readers._source import Source


def read(source: Source) -> Iterator[Row]:
    """Name each device by its IEEE address, which outlives its friendly name and its network address."""
    nodes, links = find_graph(source, parse_document(source))
    return Declarations(
        [(f"node {number}", field(node, "ieeeaddr"), None) for number, node in enumerate(nodes, 1)],
        [
            (f"link {number}", _end(link, "source"), _end(link, "target"))
            for number, link in enumerate(links, 1)
        ],
    ).rows(source)


def _end(link: object, role: str) -> object:
    return field(field(link, role), "ieeeaddr") or field(link, f"{role}ieeeaddr")
