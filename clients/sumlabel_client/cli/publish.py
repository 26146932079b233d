"""The command that sends a graph file to a daemon."""

import sys
from dataclasses import asdict

import click

from sumlabel_client._publish import repeats_as_edges
from sumlabel_client.cli.connecting import connection_options
from sumlabel_client.cli.exits import REFUSED
from sumlabel_client.cli.inspect import counts
from sumlabel_client.cli.output import counted, json_option, printable, report, warn
from sumlabel_client.cli.reading import reading_options
from sumlabel_client.cli.sending import send
from sumlabel_client.readers import ReadOptions, Summary, read_graph
from sumlabel_protocol import requests


@click.command()
@click.argument("file")
@click.option(
    "--edges",
    "as_edges",
    is_flag=True,
    help="Send each edge by itself, as it is read. New vertices need unknown-neighbours = create.",
)
@reading_options
@connection_options()
@json_option
def publish(file: str, as_edges: bool, options: ReadOptions, as_json: bool) -> None:
    """Send a graph file, or - for standard input, to the daemon.

    Each vertex is sent with its neighbours among the earlier ones. Sending a file again changes nothing.
    If the daemon refuses an arrival, the others go on and the exit code is 3.

    \b
    Examples:
      sumlabel publish edges.txt.gz
      git log --reverse --topo-order --format='%H %P' | sumlabel publish --format adjlist -
    """
    graph = read_graph(file, options)
    summary, unit = graph.summary, "edge" if as_edges else "arrival"
    # A guess about a file is told before anything is sent. Those about a pipe come as it is read.
    told = len(summary.notes)
    for note in summary.notes:
        warn(note)
    if as_edges:
        total = None if graph.total is None else summary.edges
        tally = send((requests.AddEdge(u, v) for u, v in graph.edges()), total, unit)
    elif summary.format == "adjlist" and graph.total is None:
        tally = send(repeats_as_edges(graph.arrivals()), None, unit)
    else:
        tally = send(graph.arrivals(), graph.total, unit)
    for note in summary.notes[told:]:
        warn(note)
    outcome = {**asdict(summary), "sent": tally.answered, "refused": tally.refused, "seq": tally.seq}
    text = f"published {counted(tally.answered - tally.refused, unit)}"
    text += f", and {tally.refused:,} refused" if tally.refused else ""
    text += f" ({_describe(summary)})" + ("; nothing changed" if tally.changed_nothing else "")
    report(as_json, outcome, text)
    sys.exit(REFUSED if tally.refused else 0)


def _describe(summary: Summary) -> str:
    columns = f"; columns {' and '.join(map(printable, summary.columns))}" if summary.columns else ""
    return f"{summary.format}: {counts(summary)}{columns}"


COMMANDS = [publish]
