"""The commands that read labels: to get their graph back, or to hold them against one."""

import sys
from pathlib import Path

import click

from sumlabel import Vertex
from sumlabel.ids import canonical
from sumlabel_client.cli.encode import complete_scheme
from sumlabel_client.cli.exits import NOT_ADJACENT
from sumlabel_client.cli.output import counted, json_option, report, warn
from sumlabel_client.cli.reading import reading_options
from sumlabel_client.cli.sources import INPUT, graph_in, labels_in, refuse_flags, source_argument
from sumlabel_client.readers import ReadOptions

_NOT_A_SUM_LABELLING = 1
_FORMATS = {
    "edgelist": ("", ".txt", ".edges", ".edgelist"),
    "csv": (".csv",),
    "graphml": (".graphml", ".xml"),
    "node-link": (".json",),
}


@click.command()
@click.argument("given", type=INPUT, nargs=-1, required=True, metavar="FILE | A B")
@click.option(
    "--format",
    type=click.Choice(list(_FORMATS), case_sensitive=False),
    help="What to write. Default: by the name of --output, or else edgelist.",
)
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="Write to this file.")
@click.option(
    "--scheme", metavar="NAME", shell_complete=complete_scheme, help="A and B are this scheme's labels."
)
@click.option("--encoding", metavar="NAME", help="The file's code page, such as cp1251.")
@json_option
def decode(
    given: tuple[str, ...],
    format: str | None,
    output: Path | None,
    scheme: str | None,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Turn a labelling into its graph, or answer from two labels.

    FILE, or - for standard input, holds what encode or replay printed, or any sum labelling as
    {"labels": [[vertex, label], ...], "isolates": [...]}. With --json the graph is node-link JSON.

    With --scheme, the exit code is 1 if A and B are not adjacent, or A does not reach B.

    \b
    Examples:
      sumlabel decode labels.json -o graph.graphml
      sumlabel replay ./graph --json | sumlabel decode - --format csv
      sumlabel decode --scheme parent 0100 1001
    """
    if len(given) != (1 if scheme is None else 2):
        raise click.UsageError("give one FILE, or --scheme NAME and two labels")
    if scheme is None:
        _decode_file(given[0], encoding, format, None if output == Path("-") else output, as_json)
    else:
        refuse_flags(["format", "output", "encoding"], "to a scheme")
        _decode_pair(scheme, *given, as_json=as_json)


def _decode_file(
    path: str, encoding: str | None, format: str | None, output: Path | None, as_json: bool
) -> None:
    from sumlabel_client._tools.writers import write_graph

    if output is None and as_json:
        if format not in (None, "node-link"):
            raise click.UsageError(f"--json prints node-link JSON; drop it, or send the {format} to --output")
        format = "node-link"
    format = format or _format_of(output)
    graph = labels_in(path, encoding).decode().graph
    written = write_graph(graph, format)
    for note in written.notes:
        warn(note)
    if output is None:
        click.echo(written.text.encode(), nl=False)
        return
    output.write_bytes(written.text.encode())
    counts = {"vertices": len(graph), "edges": graph.number_of_edges()}
    text = f"wrote {counted(counts['edges'], 'edge')} to {output}, as {format}"
    report(as_json, {"output": str(output), "format": format, **counts, "notes": written.notes}, text)


def _format_of(output: Path | None) -> str:
    suffix = "" if output is None else output.suffix.lower()
    for format, suffixes in _FORMATS.items():
        if suffix in suffixes:
            return format
    raise click.UsageError(f"no format goes by the name {suffix}; give --format {'|'.join(_FORMATS)}")


def _decode_pair(name: str, a: str, b: str, *, as_json: bool) -> None:
    from sumlabel import schemes

    if name == "auto":
        raise click.UsageError(
            "labels do not tell their scheme: give the name that encode printed above them"
        )
    scheme = schemes.get(name)
    found = scheme.decode(a.strip(), b.strip())
    word = "reachable" if scheme.directed else "adjacent"
    report(as_json, {word: found}, word if found else f"not {word}")
    sys.exit(0 if found else NOT_ADJACENT)


@click.command()
@source_argument
@click.argument("labels", type=INPUT)
@reading_options
@json_option
def check(source: str, labels: str, options: ReadOptions, as_json: bool) -> None:
    """Say whether LABELS is a sum labelling of a graph. Exits with 1 if not.

    LABELS is a file as decode reads it, with any positive integers, exclusive or not. A vertex that has a
    label and is not in the graph counts as isolated. Each violating pair or triple is named, up to twenty.

    Example: sumlabel check edges.csv labels.json
    """
    import networkx

    from sumlabel import toolbox

    if source == labels == "-":
        raise click.UsageError("only one of the graph and its labels can be standard input")
    # One file may spell a vertex 7 and the other "7".
    graph = networkx.relabel_nodes(graph_in(source, options), canonical)
    given = labels_in(labels, options.encoding)
    numbers: dict[Vertex, int] = {canonical(vertex): label for vertex, label in given.labels.items()}
    graph.add_nodes_from(numbers)
    verdict = toolbox.check(toolbox.LabelledGraph(graph, numbers, given.isolates, given.continuation))
    if verdict:
        text = (
            "an exclusive sum labelling" if verdict.exclusive else "a sum labelling, and not an exclusive one"
        )
    else:
        text = "\n  ".join(["not a sum labelling:", *map(str, verdict.violations)])
    violations = [{**vars(violation), "message": str(violation)} for violation in verdict.violations]
    report(as_json, {"valid": bool(verdict), "exclusive": verdict.exclusive, "violations": violations}, text)
    sys.exit(0 if verdict else _NOT_A_SUM_LABELLING)


COMMANDS = [decode, check]
