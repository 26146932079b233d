"""What to tell a user whose installation lacks an extra."""

import json
import re
import shlex
import sys
import tomllib
from importlib.metadata import distribution
from pathlib import Path


def needs_extra(what: str, extra: str) -> str:
    """A message that ends in a command for the tool that installed sumlabel.

    No command asks an index for sumlabel itself, since a package of that name there is not this one.
    """
    return f"{what} needs the extra sumlabel[{extra}]. To add it: {shlex.join(_command(extra))}"


def _command(extra: str) -> list[str]:
    installed, environment = distribution("sumlabel"), Path(sys.prefix)
    marked = (each.partition(";") for each in installed.requires or ())
    libraries = [name.strip() for name, _, marker in marked if re.search(f"extra == .{extra}.", marker)]
    if (environment / "pipx_metadata.json").exists():
        return ["pipx", "inject", environment.name, *libraries]
    receipt, origin = (
        environment / "uv-receipt.toml",
        json.loads(installed.read_text("direct_url.json") or "{}"),
    )
    if receipt.exists() and origin:
        # uv makes a tool's environment anew, so the extras that it has must be named again.
        extras = tomllib.loads(receipt.read_text())["tool"]["requirements"][0].get("extras", [])
        url = origin["url"]
        if checkout := origin.get("vcs_info"):
            url = f"{checkout['vcs']}+{url}@{checkout.get('requested_revision', '')}".removesuffix("@")
        return ["uv", "tool", "install", f"sumlabel[{','.join(sorted({*extras, extra}))}] @ {url}"]
    if (installed.read_text("INSTALLER") or "").strip() == "uv":
        return ["uv", "pip", "install", "--python", sys.executable, *libraries]
    return [sys.executable, "-m", "pip", "install", *libraries]
