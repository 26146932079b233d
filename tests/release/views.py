"""Objects and replies as plain values, to be recorded from the release and compared today."""

import json
from pathlib import Path

import networkx as nx

from release.interface import members
from sumlabel import Labelling

RECORDED = Path(__file__).parent / "recorded"


def recorded(name):
    return json.loads((RECORDED / name).read_text(encoding="utf-8"))


def edges_of(pairs):
    return sorted(sorted(map(str, pair)) for pair in pairs)


def view(value):
    """All that an object shows through its public attributes."""
    if isinstance(value, Labelling):
        shown = {"stats": value.stats(), "epoch": value.epoch, "continuation": value.continuation}
        shown |= {
            "labels": list(value.labels()),
            "isolates": value.isolates(),
            "edges": edges_of(value.edges()),
        }
        return {"type": type(value).__name__} | view(shown)
    if isinstance(value, nx.Graph):
        return {"vertices": list(value), "edges": edges_of(value.edges)}
    if isinstance(value, dict):
        return {str(key): view(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [view(each) for each in value]
    if isinstance(value, str | int | float | None):
        return value
    shown = {name: getattr(value, name, None) for name in members(value)}
    shown = {name: each for name, each in shown.items() if not callable(each)}
    if isinstance(value, Exception):
        shown["args"] = value.args
    return {"type": type(value).__name__} | view(shown)


def cut_to(released, today):
    """Today's value without the fields that have been added since, so that the two should be equal."""
    if isinstance(released, dict) and isinstance(today, dict):
        return {key: cut_to(released[key], today[key]) for key in released if key in today}
    if isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        return list(map(cut_to, released, today))
    return today


def assert_holds(released, today):
    assert cut_to(released, today) == released
