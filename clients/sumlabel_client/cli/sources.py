"""Where the commands that need no daemon get a graph and its labels, and the flags that say how."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click
from click.core import ParameterSource

from sumlabel import Full, Labelling, SumGraph, Vertex
from sumlabel.orders import Order
from sumlabel.settings import IsolateMode, Strategy
from sumlabel_client.cli.output import counted, warn
from sumlabel_client.readers import ReadOptions, read_graph
from sumlabel_host.log.replay import replay_existing

if TYPE_CHECKING:
    import networkx

    from sumlabel.toolbox import LabelledGraph
    from sumlabel_client._tools.label_files import LabelFile

# The readers say what is wrong with a path. This type is for the shell's completion.
INPUT = click.Path(readable=False, allow_dash=True)
source_argument = click.argument("source", type=INPUT, metavar="FILE|DIR")
labelled_option = click.option(
    "--labelled", is_flag=True, help="FILE holds a labelling, as decode reads it, and not a graph."
)


@dataclass(frozen=True)
class Recipe:
    """How to give a graph its sum labelling. Each field is a flag."""

    order: Order
    seed: int
    best_of: int | None
    fewest: Any
    isolates: IsolateMode
    strategy: Strategy


RECIPE_FLAGS = [field.name for field in fields(Recipe)]
READING_FLAGS = [field.name for field in fields(ReadOptions)]


def _choice(flag: str, choices: tuple[str, ...], text: str) -> Any:
    kind = click.Choice(choices, case_sensitive=False)
    return click.option(flag, type=kind, default=choices[0], help=f"{text} Default: {choices[0]}.")


_FLAGS = [
    _choice("--order", get_args(Order), "The order in which the vertices arrive."),
    click.option(
        "--seed", type=click.IntRange(0), default=0, metavar="N", help="For random orders. Default: 0."
    ),
    click.option(
        "--best-of",
        type=click.IntRange(1),
        metavar="N",
        help="Try N orders and keep the best: file, degeneracy, bfs, then random ones.",
    ),
    _choice("--fewest", ("bits", "isolates"), "What --best-of looks for."),
    _choice("--isolates", get_args(IsolateMode), "Whether edges may have the same isolate."),
    _choice(
        "--strategy", get_args(Strategy), "The search, the Sidon continuation, or one and then the other."
    ),
]


def recipe_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags of `Recipe` to a command, which receives them as one argument, `recipe`."""

    @functools.wraps(command)
    def with_recipe(**arguments: Any) -> None:
        command(recipe=Recipe(**{name: arguments.pop(name) for name in RECIPE_FLAGS}), **arguments)

    return functools.reduce(lambda decorated, flag: flag(decorated), reversed(_FLAGS), with_recipe)


def refuse_flags(names: Collection[str], reason: str) -> None:
    """Stop at a flag that would be ignored, since the user expects it to change the result."""
    context = click.get_current_context()
    for flag in context.command.params:
        if flag.name in names and context.get_parameter_source(flag.name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{flag.opts[0]} does not apply {reason}")


def is_folder(source: str) -> bool:
    return source not in ("", "-") and Path(source).is_dir()


def graph_in(source: str, options: ReadOptions, directed: bool = False) -> networkx.Graph[Vertex]:
    """The graph in a file or in a data folder. Each guess, and all that was dropped, goes to standard error."""
    if is_folder(source):
        if directed:
            raise click.UsageError("this scheme needs directed edges, and a daemon's graph has none")
        return _replayed(source).to_networkx()
    file = read_graph(source, options)
    graph, summary = file.to_networkx(directed), file.summary
    # The summary counts an edge's reverse as a repeat, but a directed graph keeps it.
    repeats = summary.repeats - (summary.reverses if directed else 0)
    dropped = {"self-loop": summary.self_loops, "repeat": repeats, "bad line": summary.skipped}
    for note in summary.notes:
        warn(note)
    if any(dropped.values()):
        warn("dropped " + ", ".join(counted(count, name) for name, count in dropped.items() if count))
    return graph


def labels_in(path: str, encoding: str | None) -> LabelFile:
    from sumlabel_client._tools.label_files import read_labels

    if is_folder(path):
        raise click.UsageError(
            f"{path} is a folder; for a daemon's labels, pipe in: sumlabel replay {path} --json"
        )
    found = read_labels(path, encoding)
    for note in found.notes:
        warn(note)
    return found


def label_anew(source: str, options: ReadOptions, recipe: Recipe) -> SumGraph:
    if recipe.best_of is not None:
        refuse_flags(["order"], "with --best-of, which tries several")
    else:
        refuse_flags(["fewest"], "without --best-of")
        refuse_flags([] if recipe.order == "random" else ["seed"], "without --order random or --best-of")
    try:
        return _label(graph_in(source, options), recipe)
    except Full:
        if recipe.strategy != "increment":
            raise
        raise Full(
            "the graph outgrows the search; --strategy auto goes on with the Sidon continuation"
        ) from None


def labelling_in(
    source: str, options: ReadOptions, recipe: Recipe, labelled: bool
) -> Labelling | LabelledGraph:
    """The labels that a data folder or a labelled file has, or else new ones for a graph file."""
    if labelled:
        refuse_flags({*RECIPE_FLAGS, *READING_FLAGS} - {"encoding"}, "with --labelled")
        return labels_in(source, options.encoding).decode()
    if is_folder(source):
        refuse_flags(RECIPE_FLAGS, "to a data folder, which has its labels; encode gives its graph new ones")
        return _replayed(source)
    return label_anew(source, options, recipe)


def _label(graph: networkx.Graph[Vertex], recipe: Recipe) -> SumGraph:
    from sumlabel.toolbox import best_of

    settings = {"isolates": recipe.isolates, "strategy": recipe.strategy}
    if recipe.best_of is None:
        return SumGraph.from_networkx(graph, recipe.order, seed=recipe.seed, **settings)
    best = best_of(graph, recipe.best_of, recipe.fewest, seed=recipe.seed, **settings)
    seed = f" --seed {best.seed}" if best.order == "random" else ""
    warn(
        f"the fewest {recipe.fewest} of {counted(recipe.best_of, 'order')} came from --order {best.order}{seed}"
    )
    return best.labelling


def _replayed(folder: str) -> Labelling:
    refuse_flags(READING_FLAGS, "to a data folder")
    state = replay_existing(Path(folder))
    for damage in state.bad_snapshots:
        warn(f"passed over {damage.path}: {damage.cause}")
    return state.labelling
