"""Carrying out a write, a run of them or a batch, in steps of a few milliseconds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from sumlabel import Added, Changed, Refusal
from sumlabel.batch import Batch
from sumlabel.labeller import Labeller
from sumlabel_protocol.log.ledger import Verdict
from sumlabel_protocol.replies import Outcome
from sumlabel_protocol.requests import Add, Write
from sumlabeld.core.once import Receipts

_PLAIN_A_STEP = 128


@dataclass(slots=True)
class Job:
    writes: list[Any]
    """A batch stands alone. With none, the job is to expire what is due."""
    finish: Callable[[list[Outcome]], None]
    outcomes: list[Any] = field(default_factory=list)
    batch: Batch | None = None
    owes_expiry: bool = False
    """Whether its last write has moved the clock, and is not answered until what that expires has gone."""
    stored: int = 0
    stored_items: tuple[int, int] = (0, 0)
    """What earlier groups have committed: so many outcomes, and of a batch so many items and changes."""

    def mark_stored(self) -> None:
        self.stored = len(self.outcomes)
        if self.batch is not None:
            self.stored_items = self.batch.taken, self.batch.changed

    def refuse_the_rest(self, refusal: Refusal, seq: int) -> None:
        """A refusal must mean that nothing changed, so a batch of which a part is stored is refused item by item."""
        del self.outcomes[self.stored :]
        if self.batch is not None and self.stored_items[0] and not self.outcomes:
            self.batch.cut_short(*self.stored_items, refusal)
            self.outcomes.append(self.batch.result(seq, is_compact=True))
        self.finish(self.outcomes + [refusal] * (len(self.writes) - len(self.outcomes)))


class Steps:
    """With `plain_only`, a step that might be slow is not taken, and that gives None."""

    def __init__(self, labeller: Labeller, receipts: Receipts) -> None:
        self._labeller, self._receipts = labeller, receipts

    def take(self, job: Job, plain_only: bool) -> bool | None:
        """Say whether the job is through."""
        labeller, writes, outcomes = self._labeller, job.writes, job.outcomes
        if labeller.must_expire or (not writes and labeller.is_due):
            if plain_only:
                return None
            labeller.expire_some()
            return False
        if job.owes_expiry:
            outcomes[-1], job.owes_expiry = replace(outcomes[-1], seq=labeller.seq), False
        if len(outcomes) < len(writes) and not self._write_plain(writes, outcomes):
            write = writes[len(outcomes)]
            try:
                job.batch = job.batch or write.batch()
                if job.batch is None:
                    outcome: Outcome | None = self._write_one(write, plain_only)
                elif (plain_only and job.batch.is_in_parts) or not self._write_some(
                    write, job.batch, plain_only
                ):
                    return None
                elif not job.batch.done:
                    return False
                else:
                    outcome = job.batch.result(labeller.seq, is_compact=True)
            except Refusal as refusal:
                outcomes.append(refusal.with_traceback(None))
            else:
                if outcome is None:
                    return None
                outcomes.append(outcome)
                job.owes_expiry = labeller.must_expire
        return len(outcomes) == len(writes) and not job.owes_expiry

    def _write_plain(self, writes: list[Any], outcomes: list[Any]) -> bool:
        """Give the kernel as many of a run as it can take in one call, and say whether there were any."""
        start = len(outcomes)
        if len(writes) - start < 2 or writes[start].once or not self._labeller.takes_runs:
            return False
        rule, singles = writes[start].unknown_neighbours, []
        for write in writes[start : start + _PLAIN_A_STEP]:
            if write.once or write.unknown_neighbours != rule:
                break
            singles.append(write.single())
        outcomes += self._labeller.write_plain(singles, rule)
        return len(outcomes) > start

    def _write_one(self, write: Any, plain_only: bool) -> Added | Changed | None:
        labeller = self._labeller
        if (once := write.once) is None:
            return labeller.write(write.single(), write.unknown_neighbours, write.time, plain_only)
        if self._receipts.look_up(once, write.once_after).is_done:
            if isinstance(write, Add):
                return Added(labeller.seq, labeller.label(write.vertex), [], True, labeller.lap(write.vertex))
            return Changed(labeller.seq, duplicate=True)
        try:
            outcome = labeller.write(write.single(), write.unknown_neighbours, write.time, plain_only)
        except Refusal as refusal:
            self._receipts.record(once, True, Verdict.of(refusal))
            raise
        if outcome is not None:
            self._receipts.record(once, True, None)
        return outcome

    def _write_some(self, write: Write, batch: Batch, plain_only: bool) -> bool:
        """A batch goes on behind what this or another copy of it has had carried out."""
        if (once := write.once) is None:
            return self._labeller.write_some(batch, plain_only)
        past = self._receipts.look_up(once, write.once_after)
        start, known_errors, count = batch.taken, len(batch.errors), len(batch.items)
        if start < (until := count if past.is_done else min(count, past.verdict.until)):
            if plain_only:
                return False
            self._labeller.skip(
                batch, until, [each for each in past.verdict.item_errors() if each.index >= start]
            )
            return True
        try:
            is_through = self._labeller.write_some(batch, plain_only)
        except Refusal as refusal:
            self._receipts.record(once, True, Verdict.of(refusal))
            raise
        errors = batch.errors[known_errors:]
        if batch.done or batch.taken > start:
            is_plain = batch.done and not errors
            self._receipts.record(
                once, batch.done, None if is_plain else Verdict.of_items(start, batch.taken, errors)
            )
        return is_through
