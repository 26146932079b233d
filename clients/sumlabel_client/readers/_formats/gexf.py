"""GEXF, of any version. A dynamic graph is read as everything that it ever holds."""

from collections.abc import Iterator

from sumlabel_client.readers._formats.declared import Declarations
from sumlabel_client.readers._formats.xml import elements
from sumlabel_client.readers._ids import Row
from sumlabel_client.readers._source import Source


def read(source: Source) -> Iterator[Row]:
    graph = Declarations()
    for element in elements(source, root="gexf"):
        if (element.parent, element.tag) in (("nodes", "node"), ("edges", "edge")):
            element.declare_in(graph)
    return graph.rows(source)
