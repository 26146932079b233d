"""The commands that make one request of a daemon, and `watch`."""

import sys
from collections.abc import Callable
from contextlib import closing

import click
import msgspec

from sumlabel import BadRequest, Changed, Vertex
from sumlabel.ids import canonical
from sumlabel_client.cli.connecting import connection_options, sync_graph
from sumlabel_client.cli.exits import NOT_ADJACENT
from sumlabel_client.cli.output import json_option, print_change, printable, report

COMMANDS: list[click.Command] = []


def _vertex(text: str) -> Vertex:
    try:
        return canonical(text)
    except BadRequest as error:
        raise click.BadParameter(str(error)) from None


def _command(function: Callable[..., None]) -> click.Command:
    COMMANDS.append(click.command()(connection_options()(json_option(function))))
    return COMMANDS[-1]


_one_vertex = click.argument("vertex", type=_vertex)


def _two_vertices(function: Callable[..., None]) -> Callable[..., None]:
    return click.argument("u", type=_vertex)(click.argument("v", type=_vertex)(function))


@_command
@_one_vertex
@click.argument("neighbours", type=_vertex, nargs=-1, metavar="[NEIGHBOUR]...")
def add(vertex: Vertex, neighbours: tuple[Vertex, ...], as_json: bool) -> None:
    """Add a vertex, with its edges to earlier ones.

    Example: sumlabel add c a b
    """
    with sync_graph() as graph:
        added = graph.add(vertex, neighbours)
    text = f"{printable(vertex)} has label {added.label}"
    if added.duplicate:
        text += "; nothing changed"
    elif added.isolates:
        text += f"; new isolates: {' '.join(map(str, added.isolates))}"
    report(as_json, added, text)


@_command
@_two_vertices
def add_edge(u: Vertex, v: Vertex, as_json: bool) -> None:
    """Add an edge.

    Example: sumlabel add-edge a c
    """
    with sync_graph() as graph:
        _report_change(as_json, graph.add_edge(u, v), "added the edge", "the edge is there already")


@_command
@_two_vertices
def remove_edge(u: Vertex, v: Vertex, as_json: bool) -> None:
    """Remove an edge.

    Example: sumlabel remove-edge a c
    """
    with sync_graph() as graph:
        _report_change(as_json, graph.remove_edge(u, v), "removed the edge", "there is no such edge")


@_command
@_one_vertex
def remove(vertex: Vertex, as_json: bool) -> None:
    """Remove a vertex, with its edges.

    Example: sumlabel remove c
    """
    with sync_graph() as graph:
        _report_change(as_json, graph.remove(vertex), "removed the vertex", "there is no such vertex")


def _report_change(as_json: bool, changed: Changed, done: str, why_not: str) -> None:
    report(
        as_json,
        changed,
        f"nothing changed: {why_not}" if changed.duplicate else f"{done} (seq {changed.seq})",
    )


@_command
@_two_vertices
def adjacent(u: Vertex, v: Vertex, as_json: bool) -> None:
    """Say whether two vertices are adjacent. Exits with 1 if not.

    Example: sumlabel adjacent a b
    """
    with sync_graph() as graph:
        found = graph.adjacent(u, v)
    report(as_json, {"adjacent": found}, "adjacent" if found else "not adjacent")
    sys.exit(0 if found else NOT_ADJACENT)


@_command
@_one_vertex
def label(vertex: Vertex, as_json: bool) -> None:
    """Print the label of a vertex.

    Example: sumlabel label a
    """
    with sync_graph() as graph:
        found = graph.label(vertex)
    report(as_json, {"label": found}, str(found))


@_command
@_one_vertex
def neighbours(vertex: Vertex, as_json: bool) -> None:
    """Print the neighbours of a vertex, one a line.

    Example: sumlabel neighbours a
    """
    with sync_graph() as graph:
        found = graph.neighbours(vertex)
    if found or as_json:
        report(as_json, {"neighbours": found}, "\n".join(map(printable, found)))


@_command
def stats(as_json: bool) -> None:
    """Print the graph's size, and whether the search still gives its labels.

    Example: sumlabel stats --json
    """
    with sync_graph() as graph:
        found = graph.stats()
    fields = {name: value for name, value in msgspec.structs.asdict(found).items() if value is not None}
    if since := fields.pop("switch_seq", None):
        fields["phase"] += f" (labels have come from the continuation, not the search, since seq {since})"
    report(as_json, found, "\n".join(f"{name:<10} {value}" for name, value in fields.items()))


@_command
def snapshot(as_json: bool) -> None:
    """Have the daemon write a snapshot now.

    Example: sumlabel snapshot
    """
    with sync_graph() as graph:
        seq = graph.snapshot()
    report(as_json, {"seq": seq}, f"wrote a snapshot at seq {seq}")


@_command
@click.option(
    "--after", type=click.IntRange(0), metavar="SEQ", help="Start after this change, and not from now."
)
@click.option(
    "--epoch", type=click.IntRange(0), metavar="N", help="That change's epoch, to notice a restored log."
)
def watch(after: int | None, epoch: int | None, as_json: bool) -> None:
    """Print each change as it is stored, until Ctrl-C.

    Example: sumlabel watch --after 0 --json
    """
    with sync_graph() as graph, closing(graph.subscribe(after, epoch=epoch)) as changes:
        for change in changes:
            print_change(as_json, change)
