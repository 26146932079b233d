"""`sumlabel replay`: the graph as it was, as it goes on, and fed to another daemon."""

import json

import networkx as nx
import pytest

from sumlabel import SumGraph
from sumlabel_client import connect_sync
from sumlabel_host.log import folder as files
from support.clients import mostly, stored, sumlabel
from support.daemons import PATIENCE, wait_until
from support.running_command import Running
from support.streams import assert_decodes_to, random_stream

K4 = [("a", []), ("b", ["a"]), (7, ["a", "b"]), ("x\ty", ["a", "b", 7])]


@pytest.fixture
def graph(daemon):
    with connect_sync(daemon.url) as graph:
        for arrival in K4:
            graph.add(*arrival)
        yield graph


def test_replay_prints_the_labelling_now_or_as_it_was(daemon, graph, home):
    assert sumlabel("replay", daemon.data).stdout.splitlines() == [
        "# seq 4, 4 vertices, 6 edges, 5 isolates",
        *("a\t1", "b\t5", "7\t9", '"x\\ty"\t13'),
        "# isolates: 6 10 14 18 22",
    ]
    graph.snapshot()
    graph.remove("a")
    local = SumGraph()
    for seq, arrival in enumerate(K4):
        printed = json.loads(sumlabel("replay", daemon.data, "--until", seq, "--json").stdout)
        assert printed == {
            "seq": seq,
            "labels": list(map(list, local.labels())),
            "isolates": local.isolates(),
        }
        local.add(*arrival)

    assert "the log ends with change 5" in sumlabel("replay", daemon.data, "--until", 6, code=2).stderr
    assert "holds no label log" in sumlabel("replay", home, code=2).stderr
    assert (
        "not an address"
        in sumlabel("replay", daemon.data, "--to", "", "--connect", daemon.url, code=2).stderr
    )
    sumlabel("replay", daemon.data, "--to", f"unix:{home}/none", code=4)


def test_a_damaged_log_has_its_own_exit_code(daemon, graph):
    daemon.stop()
    segment = files.list_files(daemon.data, files.SEGMENT)[0].path
    segment.write_bytes(segment.read_bytes().replace(b"\xa1b", b"\xa1c", 1))
    for command in ("replay", "verify"):
        result = sumlabel(command, daemon.data, code=5)
        assert result.stdout == "" and f"{segment} is damaged at offset" in result.stderr


def test_follow_tails_a_live_log_across_a_restart(daemon, graph, home):
    with (
        Running(home, "replay", daemon.data, "--follow") as text,
        Running(home, "replay", daemon.data, "--follow", "--until", 6, "--json") as bounded,
    ):
        text.wait_for_lines(6)
        bounded.wait_for_lines(1)
        graph.remove("a")
        daemon.restart()
        graph.add("e")
        graph.add("f")
        assert text.wait_for_lines(9)[6:8] == ["5: retired a; dropped 6 10", "6: labels e=21"]
        assert (text.interrupt(), text.stderr) == (130, "")
        assert bounded.process.wait(PATIENCE) == 0
        assert [json.loads(line)["seq"] for line in bounded.lines] == [4, 5, 6]


@mostly("socket")
def test_to_moves_a_graph_into_another_strategy(daemon, graph, served, make_daemon):
    graph.add_many(random_stream(7))
    graph.remove_edge("a", "x\ty")
    graph.remove(3)
    target = served("--strategy", "sidon")
    copy = "replay", daemon.data, "--to", target.address
    assert sumlabel(*copy, "--until", 2).output == "sent the graph as of seq 2 in 2 writes, 0 refused\n"
    assert_decodes_to(stored(target), nx.path_graph("ab"))
    again = sumlabel(*copy, "--json")
    assert json.loads(again.stdout) == {"seq": 7, "sent": 10, "refused": 0}
    assert "holds 2 vertices already" in again.stderr
    assert_decodes_to(stored(target), stored(daemon).to_networkx())
    assert stored(target).stats().phase == "sidon"


def test_to_a_daemon_that_is_too_small_says_what_was_refused(daemon, graph, make_daemon):
    target = make_daemon("--strategy", "increment", "--search-limit", 9)
    result = sumlabel("replay", daemon.data, "--to", target.url, code=3)
    assert "1 refused" in result.stdout and "write 4: " in result.stderr and "(full)" in result.stderr


def test_follow_to_keeps_another_daemon_in_step_through_every_kind_of_change(make_daemon, home):
    source = make_daemon("--search-limit", 400, "--unknown-neighbours", "create")
    target = make_daemon("--strategy", "increment", "--isolates", "unique")
    with connect_sync(source.url) as graph:
        graph.add_many(K4)
        with Running(home, "replay", source.data, "--follow", "--to", target.url) as command:
            wait_until(lambda: len(stored(target)) == len(K4))
            graph.remove_edge("a", "x\ty")  # Its isolate is shared, so one end gets a new label.
            graph.add_edge("a", "x\ty")
            graph.remove("7")
            graph.add("b", ["new", "newer"])
            graph.add_edge("u", "v")
            assert graph.stats().phase == "search"
            graph.add_many(random_stream(40))
            assert graph.stats().phase == "sidon"
            graph.remove_edge(0, 1)
            graph.add_edge(0, 39)
            graph.remove(38)
            graph.remove("a")
            graph.add("a", [39, "b"])
            graph.add("last")
            wait_until(lambda: "last" in stored(target) or command.process.poll() is not None)
            assert command.interrupt() == 130
            assert command.stderr.startswith("sumlabel: stopped after write")
    assert_decodes_to(stored(target), stored(source).to_networkx())
