"""Random writes of every kind, and a NetworkX model of what each must do, with or without a window."""

import math
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import combinations

import networkx as nx
import pytest

from sumlabel import Refusal, UnknownLabel

VERTICES = range(8)
PAIRS = list(combinations(VERTICES, 2))
WINDOW, START, FAR_FUTURE = 1000, 1_750_000_000, 4_000_000_000
BATCHES = {"add_many": "add", "add_edges": "add_edge", "remove_edges": "remove_edge", "remove_many": "remove"}
WRITES = [*BATCHES, *BATCHES.values(), "set_neighbours"]


class Model:
    """`graph` is a SumGraph or a client. `seen` counts what happened, so that a run can show what it reached."""

    def __init__(self, chooser, creates, clock=None, may_fill=False):
        self.chooser, self.creates, self.clock, self.may_fill = chooser, creates, clock, may_fill
        self.graph, self.seen = nx.Graph(), Counter()
        self.now = START if clock == "wall" else None
        self.held, self.stale = {}, set()

    # Choosing

    def an_item(self, op):
        chooser, graph = self.chooser, self.graph
        if op == "remove":
            return (chooser.choice(VERTICES),)
        if op == "remove_edge" and graph.edges and chooser.random() < 0.8:
            return chooser.choice(list(graph.edges))
        if op.endswith("edge"):
            return tuple(chooser.choices(VERTICES, k=2))
        pool = list(graph) if chooser.random() < 0.8 else VERTICES
        absent = [vertex for vertex in VERTICES if vertex not in graph]
        vertex = chooser.choice(absent if absent and chooser.random() < 0.6 else VERTICES)
        return vertex, [other for other in pool if chooser.random() < (0.1 if other == vertex else 0.4)]

    def a_time(self):
        """Repeated, late, too late, a little or a whole window later, or far ahead of the wall clock."""
        if self.now is None:
            return START
        later = [10, 150, 2 * WINDOW] if self.clock == "stream" else [10, 150, 290]
        shift = self.chooser.choices([0, -900, -1500, *later], [3, 4, 2, 4, 8, 1])[0] * self.chooser.random()
        return self.chooser.choices([round(self.now + shift), None, FAR_FUTURE], [16, 3, 1])[0]

    def spelt(self, time):
        is_text = time is not None and self.chooser.random() < 0.3
        return (datetime.fromtimestamp(0, UTC) + timedelta(seconds=time)).isoformat() if is_text else time

    # What a write must do

    def refusal_of(self, op, item, creates, time):
        if time == FAR_FUTURE:
            return "bad_request"
        if op.startswith("remove") or self.is_too_late(time):
            return None
        vertex, others = item[0], [item[1]] if op == "add_edge" else item[1]
        if vertex in others:
            return "self_loop"
        if not creates and op == "add_edge":
            return None if set(item) <= set(self.graph) else "unknown_vertex"
        if not creates and not set(others) <= set(self.graph):
            return "unknown_neighbour"
        if (
            not creates
            and op == "add"
            and vertex in self.graph
            and not set(others) <= set(self.graph[vertex])
        ):
            return "conflict"
        return None

    def is_too_late(self, time):
        return None not in (time, self.now) and time < self.now - WINDOW

    def carry_out(self, op, item, time):
        """Say whether the graph has changed."""
        graph, before = self.graph, (set(self.graph), edges_of(self.graph.edges))
        vertex, others = item[0], [item[1]] if op.endswith("edge") else [*item[1:], []][0]
        if self.is_too_late(time):
            self.seen["too late"] += 1
            return False
        if op == "remove":
            graph.remove_nodes_from(item)
        elif op == "remove_edge":
            graph.remove_edges_from([item])
        else:
            graph.add_node(vertex)
            if op == "set_neighbours":
                graph.remove_edges_from([(vertex, other) for other in graph[vertex] if other not in others])
            graph.add_edges_from((vertex, other) for other in others)
        if self.clock:
            time = self.now if time is None else time
            self.now = max(self.now or time, time) if self.clock == "stream" else self.now
            named = [graph.nodes[each] for each in [vertex, *others] if each in graph]
            for each in named + [
                graph.edges[vertex, other] for other in others if graph.has_edge(vertex, other)
            ]:
                each["time"] = max(each.get("time", 0), time)
        return before != (set(graph), edges_of(graph.edges))

    def judge(self, op, item, creates, time, code):
        """`code` is that of the refusal that the write got."""
        expected = self.refusal_of(op, item, creates, time)
        assert code == expected or (code == "full" and expected is None and self.may_fill), (op, item, time)
        self.seen[code] += 1
        return code is None and self.carry_out(op, item, time)

    # The steps

    def write(self, graph):
        name = self.chooser.choice(WRITES if self.now or not self.clock else ["add"])
        op, options, creates = BATCHES.get(name, name), {}, self.creates
        count = self.chooser.randrange(5) if name in BATCHES else 1
        items, times = [self.an_item(op) for _ in range(count)], [None] * count
        if self.now is None and self.clock:
            items = [(0, [])]
        if self.clock and not op.startswith("remove"):
            times = [self.a_time() for _ in items]
            spelt = list(map(self.spelt, times))
            options = {"times": spelt} if name in BATCHES else {"time": spelt[0]}
        elif not op.startswith("remove") and self.chooser.random() < 0.3:
            creates = not creates
            options = {"unknown_neighbours": "create" if creates else "reject", "time": "ignored"}
        if name in BATCHES:
            outcome = getattr(graph, name)([item[0] if op == "remove" else item for item in items], **options)
            codes = {error.index: error.code for error in outcome.errors}
            changed = sum(self.judge(op, items[at], creates, times[at], codes.get(at)) for at in range(count))
            if name == "add_many":
                assert [label is None for label in outcome.labels] == [at in codes for at in range(count)]
            else:
                assert outcome.changed == changed
            assert outcome.seq == graph.stats().seq or self.clock == "wall"
        else:
            changed = self.write_one(graph, op, items[0], creates, times[0], options)
        self.seen[name] += bool(changed)

    def write_one(self, graph, op, item, creates, time, options):
        seq = graph.stats().seq
        try:
            outcome = getattr(graph, op)(*item, **options)
        except Refusal as refusal:
            assert graph.stats().seq == seq
            return self.judge(op, item, creates, time, refusal.code)
        changed = self.judge(op, item, creates, time, None)
        assert outcome.duplicate != changed
        assert outcome.seq == (graph.stats().seq if self.clock == "stream" else seq + changed)
        if op == "add" and changed and item[0] in graph:
            assert (outcome.label, outcome.lap) == (graph.label(item[0]), graph.lap(item[0]))
        return changed

    def expire(self, graph):
        """Nothing goes early, and nothing stays for 1% too long. In between, the graph decides."""
        for u, v, time in list(self.graph.edges(data="time")):
            age = self.now - time
            if age > 1.01 * WINDOW or (age > WINDOW and not graph.adjacent(u, v, missing_ok=True)):
                self.graph.remove_edge(u, v)
                self.seen["expired edge"] += 1
        for vertex, time in list(self.graph.nodes(data="time")):
            age = self.now - time
            if age > 1.01 * WINDOW or (age > WINDOW and vertex not in graph):
                assert not self.graph[vertex]
                self.graph.remove_node(vertex)
                self.seen["expired vertex"] += 1

    def check(self, graph):
        if self.clock:
            self.expire(graph)
        model, stats = self.graph, graph.stats()
        expected = [model.has_edge(u, v) if u in model and v in model else None for u, v in PAIRS]
        assert graph.adjacent_many(PAIRS) == expected
        assert (stats.vertices, stats.edges) == (len(model), model.number_of_edges())
        if model and self.chooser.random() < 0.3:
            u, v = self.chooser.choices(list(model), k=2)
            assert sorted(graph.neighbours(u)) == sorted(model[u]) and graph.degree(v) == model.degree(v)
            assert sorted(graph.common_neighbours(u, v)) == sorted(set(model[u]) & set(model[v]))
            first = graph.vertices(limit=5)
            rest = [] if first.cursor is None else graph.vertices(first.cursor).vertices
            assert sorted(first.vertices + rest) == sorted(model)
        self.check_labels(graph)
        self.seen["switch"] += stats.switch_seq is not None and stats.switch_seq > 1

    def check_labels(self, graph):
        """No label comes twice in one lap, and none is answered once it is stale."""
        held = {vertex: (graph.label(vertex), graph.lap(vertex)) for vertex in self.graph}
        gone = set(self.held.values()) - set(held.values())
        assert not self.stale & set(held.values())
        self.stale |= gone
        for label, lap in gone | {(label, lap - 1) for label, lap in held.values() if lap}:
            with pytest.raises(UnknownLabel):
                graph.adjacent_labels(label, label, (lap, lap))
        if len(held) > 1:
            u, v = self.chooser.sample(list(held), 2)
            labels, laps = zip(held[u], held[v], strict=True)
            assert graph.adjacent_labels(*labels, laps) == self.graph.has_edge(u, v)
        self.seen["relabelling"] += any(held.get(vertex, old) != old for vertex, old in self.held.items())
        self.seen["third lap"] += max((lap for _, lap in held.values()), default=-math.inf) >= 2
        self.held = held


def edges_of(edges):
    return set(map(frozenset, edges))


def follow(graph, event):
    """Apply an event to a NetworkX graph. Each part of it must be news."""
    for edge in event.unlinked:
        graph.remove_edge(*edge)
    for vertex in event.removed:
        assert not graph[vertex]
        graph.remove_node(vertex)
    assert not set(event.added) & set(graph)
    graph.add_nodes_from(event.added)
    for u, v in event.linked:
        assert u in graph and v in graph and not graph.has_edge(u, v)
        graph.add_edge(u, v)
