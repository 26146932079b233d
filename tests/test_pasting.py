"""Each page's shell blocks run when they are pasted in order, and print what their comments say.

Only the ports differ. The operations page runs under systemd, and tests/clients/test_examples.py has the rest.
"""

import os
import re
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from support.brokers import MOSQUITTO, needs_mosquitto
from support.daemons import BIN, PATIENCE, free_port

DOCS = Path(__file__).parents[1] / "docs"
ELSEWHERE = {"operations.md", "toolbox.md", "schemes.md", "graph-files.md"}
NEEDS = {
    "mosquitto": needs_mosquitto,
    "nc -": pytest.mark.skipif(not shutil.which("nc.openbsd"), reason="OpenBSD's nc is not installed"),
}
SCRIPTS = {
    page.name: "".join(re.findall(r"^```(?:sh|bash|console)\n(.*?)^```", page.read_text(), re.M | re.S))
    for page in sorted(DOCS.glob("*.md"))
}
PAGES = [
    pytest.param(name, marks=[mark for word, mark in NEEDS.items() if word in script])
    for name, script in SCRIPTS.items()
    if script and name not in ELSEWHERE
]
STOP_AT_A_FAULT = "trap 'code=$?; [ $code = 1 ] || exit $code' ERR\n"  # 1 is "not adjacent".


@pytest.mark.parametrize("page", PAGES)
def test_the_shell_blocks_of(page, home):
    ports = {usual: str(free_port()) for usual in ("1883", "4222", "7070", "7071")}
    script = re.sub("|".join(ports), lambda usual: ports[usual[0]], SCRIPTS[page])
    (home / ".config").mkdir()
    for client in ("pub", "sub", "rr"):
        (home / ".config" / f"mosquitto_{client}").write_text(f"-h 127.0.0.1\n-p {ports['1883']}\n")
    path = os.pathsep.join([str(BIN), os.environ["PATH"], str(Path(MOSQUITTO or BIN).parent)])
    with (home / "out").open("w") as out, (home / "err").open("w") as err:
        shell = subprocess.Popen(
            ["bash", "-c", STOP_AT_A_FAULT + script],
            cwd=home,
            env={"HOME": str(home), "PATH": path},
            stdout=out,
            stderr=err,
            start_new_session=True,
        )
    try:
        assert shell.wait(4 * PATIENCE) == 0, (home / "err").read_text()
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    printed = (home / "out").read_text().splitlines()
    promised, rest = re.findall(r"(?:^| )# (.*)", script, re.M), iter(printed)
    assert promised
    for words in promised:  # A field of JSON may be a part of a line.
        assert any(line == words or (words[0] == '"' and words in line) for line in rest), (words, printed)
