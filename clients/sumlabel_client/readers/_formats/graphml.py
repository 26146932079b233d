"""GraphML. The graphs nested in a node, such as yEd's groups, are part of the graph around them."""

from collections.abc import Iterator

from sumlabel_client.readers._formats.declared import Declarations
from sumlabel_client.readers._formats.xml import elements
from sumlabel_client.readers._ids import Row
from sumlabel_client.readers._source import Source


def read(source: Source) -> Iterator[Row]:
    graphs: list[Declarations] = []
    for element in elements(source, root="graphml"):
        if (element.parent, element.tag) == ("graphml", "graph"):
            graphs.append(Declarations())
        elif graphs and element.parent == "graph" and element.tag in ("node", "edge"):
            element.declare_in(graphs[-1])
        elif element.tag == "hyperedge":
            source.reject("a hyperedge has no place in a graph", element.line)
    return graphs[source.choose_graph(len(graphs))].rows(source)
