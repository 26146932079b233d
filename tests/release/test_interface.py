"""Nothing that the release offered a program has gone. More may have come."""

import pytest

from release import conversation, interface
from release.views import assert_holds, recorded
from sumlabel import Refusal, schemes
from sumlabel_client.readers import read_graph


def breaks(file, facts_of):
    found = []
    for name, released in recorded(file).items():
        try:
            found += [f"{name} {each}" for each in interface.broken(released, list(facts_of(name)))]
        except (AttributeError, ImportError, KeyError):
            found.append(f"{name} has gone")
    return found


def test_python_names_and_their_arguments():
    assert breaks("python.json", interface.python_facts) == []


def test_subcommands_and_flags():
    assert breaks("commands.json", interface.commands().__getitem__) == []


def test_settings():
    assert breaks("settings.json", interface.settings().__getitem__) == []


def test_each_error_code_gives_its_error():
    facts = recorded("python.json")
    codes = {name: facts[f"{name}.code"][0] for name in interface.exports() if facts.get(f"{name}.code")}
    assert len(set(codes.values())) == 13
    for name, fact in codes.items():
        assert type(Refusal.from_code(fact.removeprefix("is "), "why")) is interface.exports()[name]


def test_what_only_an_instance_shows(tmp_path):
    (tmp_path / "edges.txt").write_text("a b\n")
    assert read_graph(tmp_path / "edges.txt").summary.edges == 1
    options = {
        "treewidth": {"short"},
        "comparability": {"variant", "heavy", "hub"},
        "poset": {"variant"},
        "reachability": {"variant"},
        "hereditary": {"partition"},
    }
    for name in {case.split()[0] for case in recorded("labels.json")}:
        assert name in schemes.names()
        assert options.get(name, set()) <= set(schemes.get(name).options)


@pytest.mark.parametrize("encoding", ["json", "msgpack"])
def test_ops_topics_and_metrics(make_daemon, broker, encoding):
    released, daemon = recorded("conversation.json"), make_daemon(*conversation.FLAGS, "--mqtt", broker.url)
    for then, now in zip(released[encoding], conversation.over_a_socket(daemon, encoding), strict=True):
        assert_holds(then, now)
    assert set(released["metrics"]) <= set(conversation.metrics(daemon))
    assert_holds(released["mqtt"], conversation.over_mqtt(daemon, broker))
