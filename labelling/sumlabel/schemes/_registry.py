"""The schemes by name. Each is the `SCHEME` of its module, imported at first use."""

from importlib import import_module

from ._errors import UnknownScheme
from ._scheme import Scheme

_MODULES = {
    "orientation": "_orientation",
    "parent": "_trees.parent",
    "caterpillar": "_trees.caterpillar",
    "forest": "_trees.forest",
    "forest-practical": "_trees.forest_practical",
    "arboricity": "_trees.arboricity",
    "outerplanar": "_degree.outerplanar",
    "euler": "_degree.euler",
    "combinatorial": "_degree.combinatorial",
    "planar-bounded-degree": "_degree.planar_bounded_degree",
    "treewidth": "_planar.treewidth",
    "short-path": "_planar.short_path",
    "planar": "_planar.planar",
    "moon": "_dense.moon",
    "bipartite": "_dense.bipartite",
    "comparability": "_dense.comparability",
    "poset": "_dense.poset",
    "reachability": "_dense.reachability",
    "hereditary": "_dense.hereditary",
}


def names() -> tuple[str, ...]:
    """The name of every scheme: the baseline, then paper by paper."""
    return tuple(_MODULES)


def get(name: str) -> Scheme:
    """The scheme of that name."""
    if name not in _MODULES:
        raise UnknownScheme(f"no scheme is called {name!r}: choose from {', '.join(_MODULES)}")
    scheme: Scheme = import_module(f".{_MODULES[name]}", __package__).SCHEME
    return scheme
