"""Why the daemon does not start, or stops."""

from sumlabel import SumlabelError


class BadConfig(SumlabelError):
    """The settings are wrong, so starting again with the same ones cannot help."""


class DamagedStream(SumlabelError):
    """A cluster's stream is not what was written."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(f"the JetStream stream {name} is damaged: {cause}. Restore it, or import a backup")


class LeftBehind(SumlabelError):
    """A replica cannot catch up, and a new start can."""

    def __init__(self, name: str, seq: int) -> None:
        super().__init__(
            f"this daemon is at change {seq}, and the stream {name} no longer keeps the next: "
            "start it again, and it loads a snapshot. If that recurs, raise retention-bytes"
        )
