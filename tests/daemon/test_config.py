"""Settings: where they come from, what is refused, and the example file."""

import re
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from sumlabel.settings import Settings
from sumlabeld.command import main
from sumlabeld.config import FIELDS, Config, load_config
from sumlabeld.errors import BadConfig
from support.daemons import run
from support.sockets import ask

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "config" / "sumlabel.toml"
LOCAL_KEYS = {key for key in FIELDS if not key.startswith(("nats", "advertise"))}


def from_text(folder, text, **options):
    (folder / "sumlabel.toml").write_text(text, **options)
    return load_config(folder / "sumlabel.toml", {}, {})


def test_a_flag_beats_a_variable_which_beats_the_file(make_daemon, home):
    file = home / "sumlabel.toml"
    file.write_text('strategy = "increment"\nunknown-neighbours = "reject"\nmetrics = 0\n')
    variables = {
        "SUMLABEL_CONFIG": str(file),
        "SUMLABEL_STRATEGY": "auto",
        "SUMLABEL_UNKNOWN_NEIGHBOURS": "create",
    }
    daemon = make_daemon("--strategy", "sidon", env=variables)
    assert daemon.wait_for_log("replayed")["strategy"] == "sidon"
    assert ask(daemon.url, "add_edge", u=1, v=2)["ok"]
    assert daemon.ready["metrics"] > 0


def test_variables_are_text_for_every_type():
    variables = {
        "SUMLABEL_LISTEN": "unix:/a,tcp://localhost:1",
        "SUMLABEL_ALLOW_ANONYMOUS": "true",
        "SUMLABEL_STALL_SECONDS": "2.5",
        "SUMLABEL_CAPACITY": "",
    }
    expected = Config(listen=("unix:/a", "tcp://localhost:1"), allow_anonymous=True, stall_seconds=2.5)
    assert load_config(None, variables, {}) == expected
    with pytest.raises(BadConfig, match="SUMLABEL_CAPACITY"):
        load_config(None, {"SUMLABEL_CAPACITY": "many"}, {})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_that_windows_saved_is_read(tmp_path, encoding):
    config = from_text(
        tmp_path, '# Café\ndata = "/srv/café"\ncapacity = 7\n', encoding=encoding, newline="\r\n"
    )
    assert config == Config(data="/srv/café", capacity=7)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("search_limit = 5", "search_limit is not a setting. Did you mean search-limit?"),
        ("[daemon]\ngraph = 'a'", "daemon is not a setting"),
        ("graph = roads", "not valid TOML"),
        ("strategy = 'fast'", "strategy: it must be one of auto, increment, sidon"),
        ("capacity = 0", "capacity: Expected int >= 1"),
        ("stall-seconds = '2'", "stall-seconds"),
        ("socket-mode = '999'", "socket-mode"),
        ("graph = '../up'", "cannot name a graph"),
        ("listen = 'localhost:7070'", "is not an address"),
        ("listen = 'http://localhost:7070'", "is not an address"),
        ("listen = 'tls://localhost:7070'", "needs tls-cert"),
        ("listen = 'mqtt://localhost'", "is a broker"),
        ("mqtt = 'tcp://localhost:1883'", "is not a broker"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, text, words):
    with pytest.raises(BadConfig, match=re.escape(words)):
        from_text(tmp_path, text)


def test_check_config_starts_nothing_and_reads_the_files_that_are_named(home):
    done = run("sumlabeld", "--config", EXAMPLE, "--check-config", home=home)
    assert (done.returncode, done.stdout, list(home.iterdir())) == (0, "The settings are valid.\n", [])
    assert f"no log in {home}/sumlabel/default" in done.stderr
    done = run("sumlabeld", "--token-file", home / "missing", "--check-config", home=home)
    assert done.returncode == 2
    assert f"cannot read {home / 'missing'}" in done.stderr


def test_check_config_holds_the_settings_against_a_running_daemons_log(daemon):
    done = run("sumlabeld", "--data", daemon.data, "--strategy", "sidon", "--check-config", home=daemon.home)
    assert done.returncode == 2
    assert "strategy = auto, not sidon" in done.stderr
    done = run("sumlabeld", "--data", daemon.data, "--check-config", home=daemon.home)
    assert (done.returncode, done.stderr) == (0, "")


def test_check_config_says_that_it_does_not_ask_a_cluster(home):
    done = run("sumlabeld", "--nats", "nats://127.0.0.1:1", "--check-config", home=home)
    assert done.returncode == 0 and "not held against the cluster's log" in done.stderr


def test_help_has_each_flag_once_under_its_topic():
    sections = CliRunner().invoke(main, ["--help"]).stdout.split("\n\n")
    flags = [
        (flag, each.split(":")[0]) for each in sections for flag in re.findall(r"^  --(\S+)", each, re.M)
    ]
    topics = dict(flags)
    assert len(topics) == len(flags) and set(FIELDS) < set(topics)
    assert {topics[key] for key in FIELDS if key.startswith("mqtt")} == {"MQTT"}
    assert {topics[key] for key in FIELDS if key not in LOCAL_KEYS} == {"Cluster"}
    assert topics["repair"] == topics["config"] != topics["data"]


def test_the_example_shows_every_setting_with_its_default(tmp_path):
    shown = set()
    for paragraph in EXAMPLE.read_text().split("\n\n"):
        text = "\n".join(re.findall(r"^#([a-z].*)", paragraph, re.MULTILINE))
        for key, value in tomllib.loads(text).items():
            shown.add(key)
            if "example" not in paragraph.lower():
                assert value == getattr(Settings(), FIELDS[key].name, FIELDS[key].default), key
    assert shown == set(FIELDS)
    lines = re.findall(r"^#([a-z].*)", EXAMPLE.read_text(), re.MULTILINE)
    local = [line for line in lines if line.split()[0] in LOCAL_KEYS]
    assert from_text(tmp_path, "\n".join(local)).token_file == "/etc/sumlabel/tokens"
