"""Each way of installing gives a daemon that runs outside the checkout."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from support.daemons import environment, wait_until

pytestmark = [pytest.mark.long, pytest.mark.timeout(900)]

CHECKOUT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """All three come from what is committed. The wheel is built from the sdist."""
    folder = tmp_path_factory.mktemp("sources")
    subprocess.run(["git", "clone", "--quiet", CHECKOUT, folder / "clone"], check=True)
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, folder / "clone"], check=True)
    return {
        "wheel": next(folder.glob("*.whl")),
        "sdist": next(folder.glob("*.tar.gz")),
        "git": f"git+file://{folder}/clone",
    }


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_the_installed_daemon_runs(sources, kind, home):
    programs = home / "environment" / "bin"
    subprocess.run([sys.executable, "-m", "venv", programs.parent], check=True)
    subprocess.run([programs / "pip", "install", "--quiet", sources[kind]], check=True, cwd=home)
    elsewhere = {"cwd": home, "env": environment(home, PYTHONPATH="")}

    def run(*command):
        return subprocess.run(
            [programs / command[0], *command[1:]], capture_output=True, text=True, **elsewhere
        )

    assert str(programs.parent) in run("python", "-c", "import sumlabel; print(sumlabel.__file__)").stdout
    with subprocess.Popen([programs / "sumlabeld"], **elsewhere) as daemon:
        try:
            wait_until((home / "sumlabel" / ".default.sock").exists, "the daemon")
            assert run("sumlabel", "add", "a").returncode == 0
            assert json.loads(run("sumlabel", "add", "b", "a", "--json").stdout)["isolates"] == [6]
            assert run("sumlabel", "adjacent", "a", "b").stdout == "adjacent\n"
        finally:
            daemon.terminate()
    assert daemon.returncode == 0
    assert "[cluster]" in run("sumlabeld", "--nats", "nats://127.0.0.1:1").stderr
