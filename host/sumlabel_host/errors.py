"""What can be wrong with a data folder, or with what it needs of the machine."""

from pathlib import Path

from sumlabel import SumlabelError


class NoLog(SumlabelError):
    """A folder holds no label log, or cannot be read."""


class DamagedLog(SumlabelError):
    """A file of the log is not what was written."""

    def __init__(self, path: Path, offset: int, cause: str) -> None:
        self.path, self.offset, self.cause = path, offset, cause
        super().__init__(
            f"{path} is damaged at offset {offset}: {cause}. Restore a backup, "
            f"or see what a repair would drop with: sumlabeld --data {path.parent} --repair"
        )


class CannotStart(SumlabelError):
    """Something that the daemon needs is taken or out of reach."""


class StoreFailed(SumlabelError):
    """Nobody can tell any longer what is stored, so the daemon must stop and read it again."""


class BackupFailed(SumlabelError):
    """The copy could not be made. No part of it is left behind."""
