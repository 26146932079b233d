"""Feeding a log's graph to another daemon."""

from collections.abc import Iterator

from sumlabel import Change, Labelling
from sumlabel.difference import apply_and_compare
from sumlabel_client._publish import Item
from sumlabel_protocol import requests


def writes_of(labelling: Labelling, later: Iterator[Change]) -> Iterator[Item]:
    """The writes that build this graph in another daemon, and then keep it in step with the later changes."""
    yield from labelling.arrivals()
    for change in later:
        difference = apply_and_compare(labelling, change)
        yield from map(requests.Remove, difference.removed)
        yield from (requests.RemoveEdge(u, v) for u, v in difference.removed_edges)
        yield from difference.arrivals
        yield from (requests.AddEdge(u, v) for u, v in difference.added_edges)
