"""Finding the latest graph that a damaged log still gives."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from sumlabel_host.errors import DamagedLog
from sumlabel_host.log.folder import LogFile
from sumlabel_host.log.replay import Replay, apply_log, apply_until, start_from
from sumlabel_host.log.verify import check_history_before, check_labelling, check_snapshot


@dataclass
class Salvage:
    """How far the log leads from one start."""

    state: Replay
    faults: list[DamagedLog] = field(default_factory=list)
    agreeing: list[LogFile] = field(default_factory=list)
    """The snapshots that are right about a change on the way."""
    keeps_history: bool = False
    """Whether the log is sound from its first segment up to the state."""


def salvage(snapshots: list[LogFile], segments: list[LogFile]) -> Salvage:
    """Of the starts that lead furthest, the earliest, which has the most history."""
    best = _attempt(None, snapshots, segments)
    for start in snapshots:
        if start not in best.agreeing:
            with suppress(DamagedLog):
                attempt = _attempt(start, snapshots, segments)
                if attempt.state.sound_seq > best.state.sound_seq:
                    best = attempt
    return best


def _attempt(start: LogFile | None, snapshots: list[LogFile], segments: list[LogFile]) -> Salvage:
    """Raises DamagedLog if the start itself is not sound."""
    state = start_from(start)
    check_labelling(state)
    attempt = Salvage(state, agreeing=[start] if start else [])
    unchecked = {entry.seq: entry for entry in snapshots if entry != start}
    with _noting(attempt.faults):
        for seq in apply_log(state, segments, sync=False):
            if entry := unchecked.pop(seq, None):
                with _noting(attempt.faults):
                    check_snapshot(entry, state)
                    attempt.agreeing.append(entry)
    if attempt.faults:  # One may have struck in the middle of a change.
        state.labelling = _replay(start, segments, state.sound_seq).labelling
    if not _decodes(state):
        seqs = range(start.seq if start else 0, state.sound_seq)
        count = bisect_left(seqs, True, key=lambda seq: not _decodes(_replay(start, segments, seq)))
        attempt.state = state = _replay(start, segments, seqs[count - 1])
        # That change may stand in the middle of a frame, where the log cannot be cut.
        state.sound_seq, state.last_segment = state.labelling.seq, None
    attempt.agreeing = [entry for entry in attempt.agreeing if entry.seq <= state.sound_seq]
    with _noting(attempt.faults):
        check_history_before(segments, start.seq if start else 0)
        # A log that reaches back to the first change is verified from there, whatever snapshots it has.
        attempt.keeps_history = start is None or all(entry.seq for entry in segments)
    return attempt


def _replay(start: LogFile | None, segments: list[LogFile], until: int) -> Replay:
    state = start_from(start)
    if until > state.labelling.seq:
        apply_until(state, segments, until)
    return state


def _decodes(state: Replay) -> bool:
    with suppress(DamagedLog):
        check_labelling(state)
        return True
    return False


@contextmanager
def _noting(faults: list[DamagedLog]) -> Iterator[None]:
    try:
        yield
    except DamagedLog as fault:
        faults.append(fault)
