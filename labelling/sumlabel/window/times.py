"""The times of a graph's vertices and edges, and how they are stored beside its changes."""

import msgspec
from msgspec.structs import replace

from sumlabel.change import Vertex
from sumlabel.labelling import Labelling
from sumlabel.window._dating import stamp_of, stamped_in
from sumlabel.window._stamps import UNDATED, Stamps


class Reckoning(msgspec.Struct, frozen=True, array_like=True):
    seq: int = 0
    """The times are those of the graph at this change. One made without a window leaves them behind."""
    latest: float | None = None
    """The largest time that a write has had."""
    expired_edges: int = 0
    expired_vertices: int = 0


class TimeNotes(msgspec.Struct, array_like=True, omit_defaults=True):
    """Taking the same notes again changes nothing."""

    reckoning: Reckoning
    stamps: list[bytes]
    is_whole: bool = False
    """Whether these stamps take the place of all others."""

    def named_in(self, labelling: Labelling) -> list[tuple[Vertex, Vertex]]:
        """The ends of each edge, and each vertex twice, that these notes stamp and that is still there."""
        pairs = dict.fromkeys(pair for part in self.stamps for pair in stamped_in(labelling, part))
        return [(u, v) for u, v in pairs if u == v or labelling.adjacent(u, v)]


class Times:
    """The labeller writes here directly. `news` gives what it wrote, to be stored and settled, or else undone."""

    def __init__(self) -> None:
        self.stamps = Stamps()
        self.reckoning = self.settled = Reckoning()
        self._is_afresh = False

    def start_afresh(self, seq: int) -> None:
        """Undoing this brings no stamp back, and they are of no use."""
        self.stamps, self._is_afresh = Stamps(), True
        self.reckoning = replace(self.reckoning, seq=seq, latest=None)

    def news(self, seq: int) -> TimeNotes | None:
        """None unless a stamp or the graph has changed, so a repeat within its bucket logs nothing."""
        stamps = self.stamps.news()
        if not stamps and seq == self.settled.seq:
            return None
        return TimeNotes(replace(self.reckoning, seq=seq), stamps, self._is_afresh)

    def settle(self, seq: int) -> None:
        self.stamps.settle()
        self.settled = self.reckoning = replace(self.reckoning, seq=seq)
        self._is_afresh = False

    def undo(self) -> None:
        self.stamps.undo()
        self.reckoning, self._is_afresh = self.settled, False

    def whole(self) -> TimeNotes | None:
        return TimeNotes(self.settled, self.stamps.whole(), True) if self.settled.seq else None

    def time_of(self, labelling: Labelling, u: Vertex, v: Vertex) -> float | None:
        """That of an edge, or of a vertex given twice: the end of its bucket, but no later than any write's."""
        stamp, latest = stamp_of(labelling, self.stamps, u, v), self.settled.latest
        return min(stamp - 1, latest) if latest is not None and 0 < stamp < UNDATED else None

    def forget_unless_at(self, seq: int) -> None:
        """Times that a change has left behind are of no use."""
        if self.settled.seq != seq:
            self.take(TimeNotes(Reckoning(), [], True))

    def take(self, notes: TimeNotes) -> None:
        if notes.is_whole:
            self.stamps = Stamps()
        for part in notes.stamps:
            self.stamps.take(part)
        self.reckoning = self.settled = notes.reckoning
