"""Every write, restart and the switch, on the real daemon, against a NetworkX model."""

import random
import tempfile
from collections import Counter
from itertools import combinations, count, product

import networkx as nx
import pytest
from hypothesis import seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from sumlabel_client import Full, Refusal, UnknownLabel, connect_sync
from sumlabel_client._links import base
from support.clients import stored
from support.daemons import PATIENCE, Daemon
from support.streams import assert_every_pair, state_of

VERTICES = range(8)
PAIRS = list(combinations(VERTICES, 2))
SETTINGS = list(product(["auto", "increment", "sidon"], ["shared", "unique"], ["reject", "create"]))


class DaemonAgainstModel(RuleBasedStateMachine):
    """`seen` counts what happened, so that a run can show that it reached the cases that it is for."""

    def __init__(self, strategy, isolates, unknown_neighbours, most_restarts, seen):
        super().__init__()
        self.creates, self.is_unique = unknown_neighbours == "create", isolates == "unique"
        self.strategy, self.restarts_left, self.seen = strategy, most_restarts, seen
        self.model, self.labels, self.retired = nx.Graph(), {}, set()
        self.steps = count()
        self.home = tempfile.TemporaryDirectory(prefix="sumlabel-")
        self.daemon = Daemon(
            self.home.name,
            *("--strategy", strategy, "--isolates", isolates, "--unknown-neighbours", unknown_neighbours),
            *("--search-limit", 60 if strategy == "auto" else 130, "--capacity", 19),
        ).start()
        self.graph = connect_sync(self.daemon.url)
        self.mirror = self.graph.mirror()

    def teardown(self):
        self.graph.close()
        self.daemon.kill()
        errors = self.daemon.stderr
        self.home.cleanup()
        assert "Traceback" not in errors, errors

    # The model: what each write must do, or the code of its refusal

    def refusal_of_arrival(self, vertex, neighbours):
        if vertex in neighbours:
            return "self_loop"
        if self.creates:
            return None
        if not all(other in self.model for other in neighbours):
            return "unknown_neighbour"
        if vertex in self.model and not all(self.model.has_edge(vertex, other) for other in neighbours):
            return "conflict"
        return None

    def arrive(self, vertex, neighbours):
        self.model.add_node(vertex)
        self.model.add_edges_from((vertex, other) for other in neighbours)

    def check_write(self, name, arguments, refusal, effect):
        before, seq = self.model.copy(), self.mirror.seq
        try:
            outcome = getattr(self.graph, name)(*arguments)
        except Refusal as error:
            self.check_refusal(error, refusal)
            assert self.graph.stats().seq == seq
        else:
            assert refusal is None
            effect()
            assert outcome.duplicate == nx.utils.graphs_equal(before, self.model)
            assert outcome.seq == seq + (not outcome.duplicate)
            self.seen[name] += not outcome.duplicate

    def check_refusal(self, error, expected):
        if expected is None:
            assert isinstance(error, Full)
            assert self.strategy == "increment" or self.is_nearly_out_of_labels()
        else:
            assert error.code == expected
        self.seen[error.code] += 1

    def is_nearly_out_of_labels(self):
        labelling = stored(self.daemon)
        prime, floor = labelling.continuation.prime, labelling.continuation.floor
        issued = (labelling.stats().max_label // 4 - prime - floor) // (3 * prime + floor)
        return prime - issued < len(VERTICES)

    def an_arrival(self, chooser):
        pool = list(self.model) if chooser.random() < 0.8 else list(VERTICES)
        absent = [vertex for vertex in VERTICES if vertex not in self.model]
        vertex = chooser.choice(absent if absent and chooser.random() < 0.7 else VERTICES)
        return vertex, [other for other in pool if chooser.random() < (0.1 if other == vertex else 0.5)]

    # The steps

    @rule(drawn=st.integers(0, 2**32))
    def step(self, drawn):
        """One rule, with choices spread by a generator. Hypothesis leaves some rules out of each run and repeats
        small values, which suits thousands of cheap runs, and not a few that each start a daemon.
        """
        chooser = random.Random(f"{drawn} {next(self.steps)} {self.strategy} {self.is_unique} {self.creates}")
        if self.restarts_left and self.mirror.seq > 3 and chooser.random() < 0.05:
            self.restart(chooser)
        self.write(chooser)

    def write(self, chooser):
        writes = [self.add, self.add_many, self.add_edge, self.remove_edge, self.remove]
        chooser.choices(writes, [3, 2, 3, 3, 2])[0](chooser)

    def add(self, chooser):
        arrival = self.an_arrival(chooser)
        self.check_write("add", arrival, self.refusal_of_arrival(*arrival), lambda: self.arrive(*arrival))

    def add_many(self, chooser):
        arrivals = [self.an_arrival(chooser) for _ in range(chooser.randrange(5))]
        added = self.graph.add_many(arrivals)
        errors = {error.index: error.exception() for error in added.errors}
        for index, (arrival, label) in enumerate(zip(arrivals, added.labels, strict=True)):
            assert (label is None) == (index in errors)
            if label is None:
                self.check_refusal(errors[index], self.refusal_of_arrival(*arrival))
            else:
                assert self.refusal_of_arrival(*arrival) is None
                self.arrive(*arrival)
                self.seen["add_many"] += 1

    def add_edge(self, chooser):
        u, v = chooser.choices(VERTICES, k=2)
        is_known = self.creates or (u in self.model and v in self.model)
        refusal = "self_loop" if u == v else None if is_known else "unknown_vertex"
        self.check_write(
            "add_edge", (u, str(v) if v in self.model else v), refusal, lambda: self.arrive(u, [v])
        )

    def remove_edge(self, chooser):
        edge = chooser.choice([*self.model.edges, chooser.choices(VERTICES, k=2)])
        self.check_write("remove_edge", edge, None, lambda: self.model.remove_edges_from([edge]))

    def remove(self, chooser):
        vertex = chooser.choice(VERTICES)
        self.check_write("remove", [vertex], None, lambda: self.model.remove_nodes_from([vertex]))

    def restart(self, chooser):
        """The four kinds of restart take turns. A snapshot is followed by a write, which only the log holds."""
        is_killed, takes_snapshot = divmod(self.seen["restart"] % 4, 2)
        self.seen["restart"] += 1
        self.restarts_left -= 1
        if takes_snapshot:
            self.graph.snapshot()
            self.write(chooser)
            self.every_pair_is_as_in_the_model()
        self.daemon.kill() if is_killed else self.daemon.stop()
        self.daemon.start()
        with self.graph.mirror() as fresh:
            assert state_of(fresh) == state_of(self.mirror)
        self.every_pair_is_as_in_the_model()

    @invariant()
    def every_pair_is_as_in_the_model(self):
        model, stats = self.model, self.graph.stats()
        expected = [model.has_edge(u, v) if u in model and v in model else None for u, v in PAIRS]
        assert self.graph.adjacent_many(PAIRS) == expected
        assert (stats.vertices, stats.edges) == (len(model), model.number_of_edges())
        assert stats.isolates == stats.edges or not self.is_unique

        self.mirror.wait_for(stats.seq, PATIENCE)
        assert self.mirror.stats() == stats
        assert_every_pair(self.mirror, model)
        self.check_labels({vertex: self.graph.label(vertex) for vertex in model})
        self.seen["switch"] += stats.switch_seq is not None and stats.switch_seq > 1

    def check_labels(self, labels):
        assert labels == dict(self.mirror.labels())
        assert not self.retired & set(labels.values())
        for vertex, label in self.labels.items():
            if labels.get(vertex) != label:
                self.retired.add(label)
                self.seen["relabelling"] += vertex in labels
                with pytest.raises(UnknownLabel):
                    self.graph.adjacent_labels(label, label)
        self.labels = labels


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(base, "_LONGEST_PAUSE", 0.1)

    def run_machine(chosen, seen, examples, steps, restarts):
        machine = seed(SETTINGS.index(chosen))(lambda: DaemonAgainstModel(*chosen, restarts, seen))
        run_state_machine_as_test(
            machine, settings=settings(max_examples=examples, stateful_step_count=steps)
        )

    return run_machine


REACHED = "add", "add_many", "add_edge", "remove_edge", "remove", "self_loop", "full"


def test_a_short_run_with_every_strategy_and_mode(run):
    seen = Counter()
    for chosen in [SETTINGS[at] for at in (0, 3, 5, 10)]:
        run(chosen, seen, examples=1, steps=150, restarts=1)
    assert all(seen[case] for case in (*REACHED, "conflict", "relabelling", "switch")), seen
    assert seen["restart"] >= 4


@pytest.mark.long
@pytest.mark.parametrize("chosen", SETTINGS, ids="-".join)
def test_a_long_run(run, chosen):
    seen = Counter()
    run(chosen, seen, examples=4, steps=200, restarts=2)
    assert all(seen[case] for case in REACHED), seen
    assert seen["restart"] >= 4 and bool(seen["switch"]) == (chosen[0] == "auto")
