"""The schemes by name. A new scheme is a module with a `SCHEME`, and a row here."""

import sys
from collections.abc import Mapping
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

from ._errors import UnknownScheme
from ._scheme import Scheme


class Row(NamedTuple):
    module: str
    """Imported at first use."""
    reach: Mapping[str, int] = {}
    """The sizes up to which a comparison tries a slow scheme: not seconds, so that all machines agree."""


REGISTRY = {
    "orientation": Row("_orientation"),
    "parent": Row("_trees.parent"),
    "caterpillar": Row("_trees.caterpillar"),
    "forest": Row("_trees.forest"),
    "forest-practical": Row("_trees.forest_practical"),
    "arboricity": Row("_trees.arboricity"),
    "outerplanar": Row("_degree.outerplanar", {"vertices": 50_000}),
    "euler": Row("_degree.euler"),
    "combinatorial": Row("_degree.combinatorial", {"edges": 300_000, "neighbours of one vertex": 2_000}),
    "planar-bounded-degree": Row("_degree.planar_bounded_degree", {"vertices": 50_000}),
    "treewidth": Row("_planar.treewidth", {"vertices": 50_000}),
    "short-path": Row("_planar.short_path", {"vertices": 50_000}),
    "planar": Row("_planar.planar", {"vertices": 50_000}),
    "moon": Row("_dense.moon", {"vertices": 10_000}),
    "bipartite": Row("_dense.bipartite", {"vertices": 10_000}),
    "comparability": Row("_dense.comparability", {"vertices": 5_000}),
    "poset": Row("_dense.poset", {"vertices": 5_000}),
    "reachability": Row("_dense.reachability", {"strong components": 5_000}),
    "hereditary": Row("_dense.hereditary", {"vertices": 5_000}),
    "two-hop": Row("_dense.two_hop"),
}


def names() -> tuple[str, ...]:
    """The name of every scheme: the baseline, then paper by paper."""
    return tuple(REGISTRY)


def get(name: str) -> Scheme:
    """The scheme of that name."""
    if name not in names():
        raise UnknownScheme(f"no scheme is called {name!r}: choose from {', '.join(REGISTRY)}")
    scheme: Scheme = import_module(f".{REGISTRY[name].module}", __package__).SCHEME
    return scheme


def pickled_function(module: str, name: str) -> object:
    """A stored pickle of the scheme `a-b` may ask a module `_a_b`, beside this one, for its functions."""
    if name not in ("encode", "decode", "memory"):
        raise AttributeError(name)
    return getattr(import_module(f".{module}", __package__), name)


# `_orientation` is still there, and the package `_planar` answers for itself.
for _name in REGISTRY.keys() - {"orientation", "planar"}:
    _alias = ModuleType(f"{__package__}._{_name.replace('-', '_')}")
    vars(_alias)["__getattr__"] = partial(pickled_function, REGISTRY[_name].module)
    sys.modules[_alias.__name__] = _alias
