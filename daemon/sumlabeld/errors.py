"""Why the daemon does not start, or stops."""

from sumlabel import SumlabelError


class BadConfig(SumlabelError):
    """The settings are wrong, so starting again with the same ones cannot help."""


class DamagedStream(SumlabelError):
    """A cluster's stream is not what was written."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(f"the JetStream stream {name} is damaged: {cause}. Restore it, or import a backup")
