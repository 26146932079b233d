"""Read a graph from a file in any common format, or from standard input."""

from sumlabel_client.readers._errors import UnreadableInput
from sumlabel_client.readers._graph_file import GraphFile, read_graph
from sumlabel_client.readers._options import ReadOptions
from sumlabel_client.readers._registry import FORMATS
from sumlabel_client.readers._summary import Summary

__all__ = ["FORMATS", "GraphFile", "ReadOptions", "Summary", "UnreadableInput", "read_graph"]
