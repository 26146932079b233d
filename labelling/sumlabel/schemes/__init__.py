"""Labelling schemes: two labels, and nothing else, say whether their vertices are adjacent.

>>> import networkx as nx
>>> from sumlabel import schemes
>>> forest = schemes.get("forest")
>>> labels = forest.encode(nx.path_graph("abc"))
>>> forest.decode(labels["a"], labels["b"]), forest.decode(labels["a"], labels["c"])
(True, False)
"""

from ._compare import Trial, compare, shortest
from ._errors import BadLabel, BadOption, OutsideClass, TooLarge, UnknownScheme
from ._registry import get, names
from ._scheme import Scheme
from ._universal import UniversalGraph

__all__ = [
    "BadLabel",
    "BadOption",
    "OutsideClass",
    "Scheme",
    "TooLarge",
    "Trial",
    "UniversalGraph",
    "UnknownScheme",
    "compare",
    "get",
    "names",
    "shortest",
]
