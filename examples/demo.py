"""`make demo`: stream a real graph into a daemon, ask it, restart it, and ask again.

`make demo-view` streams the same graph slowly, and serves a page that shows it.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import networkx as nx
from demo_processes import BIN, Daemon

from sumlabel_client import SyncGraph, connect_sync

PAIRS = [("Valjean", "Javert"), ("Cosette", "Marius"), ("Fantine", "Gavroche"), ("Napoleon", "Cosette")]


def characters() -> Iterator[tuple[str, list[str]]]:
    novel, arrived = nx.les_miserables_graph(), set()
    for name in novel:
        yield name, [other for other in novel[name] if other in arrived]
        arrived.add(name)


def ask(graph: SyncGraph) -> None:
    for u, v in PAIRS:
        a, b = graph.label(u), graph.label(v)
        verdict = "an isolate: adjacent" if graph.adjacent(u, v) else "no isolate: not adjacent"
        print(f"  {u + ' + ' + v:<20} {a:>5} + {b:>5} = {a + b:>5}, {verdict}")


def main(folder: Path) -> None:
    with Daemon(folder) as daemon, connect_sync(daemon.url) as graph:
        print("The characters of Les Misérables arrive, each with the earlier ones that they meet:\n")
        for name, earlier in characters():
            added = graph.add(name, earlier)
            if added.seq <= 5:
                print(
                    f"  {name:<15} meets {', '.join(earlier) or 'nobody':<24} label {added.label:>3}", end=""
                )
                print(f"   new isolates {added.isolates}")
        stats = graph.stats()
        print(
            f"  ...\n\n{stats.vertices} labels and {stats.isolates} isolates hold all {stats.edges} edges.\n"
        )
        ask(graph)

        print("\nThe daemon is killed, and starts again from its log:\n")
        daemon.kill()
        daemon.start()
        ask(graph)
    print("\nTo see this graph grow in your browser, with `sumlabel view`: make demo-view")


def view(folder: Path) -> None:
    print("Open this address, and pick two characters. Ctrl-C ends the demo.", flush=True)
    with Daemon(folder) as daemon, connect_sync(daemon.url) as graph:
        page = subprocess.Popen([BIN / "sumlabel", "--connect", daemon.url, "view"])
        try:
            for name, earlier in characters():
                graph.add(name, earlier)
                with suppress(subprocess.TimeoutExpired):
                    sys.exit(page.wait(0.5))
            sys.exit(page.wait())
        finally:
            page.terminate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary, suppress(KeyboardInterrupt):
        (view if "--view" in sys.argv else main)(Path(temporary))
