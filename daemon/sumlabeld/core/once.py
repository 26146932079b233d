"""Carrying out no write twice: the ledger as it will be once the group that is being labelled is stored."""

from typing import NamedTuple

from sumlabel import BadRequest, Conflict, Refusal
from sumlabel_protocol.errors import OutOfTurn
from sumlabel_protocol.log.ledger import Ledger, Notes, Receipt, Verdict
from sumlabel_protocol.requests import Once

_NOTHING = Receipt("")


class Past(NamedTuple):
    """What has become of a write so far."""

    is_done: bool
    verdict: Verdict


_NEW = Past(False, Verdict())


class Receipts:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.new: dict[str, Receipt] = {}

    def look_up(self, once: Once, after: int | None) -> Past:
        """Raises the refusal that the write got before, or one that is not remembered, if this is not its time."""
        producer, serial = str(once.producer), once.serial
        stored, new = self._ledger.receipts.get(producer, _NOTHING), self.new.get(producer, _NOTHING)
        if once.mark > serial:
            raise BadRequest(
                f"the field once: the lowest unanswered serial, {once.mark}, is above this one, {serial}"
            )
        if serial < (mark := max(stored.mark, new.mark, once.mark)):
            raise Conflict(
                f"write {serial} of producer {producer!r} is not carried out now, and may have been before: "
                f"that producer has gone on to {mark}. One that starts to count again needs a new name"
            )
        is_done = stored.has_done(serial) or new.has_done(serial)
        if is_done or serial in stored.verdicts or serial in new.verdicts:
            verdict = stored.verdicts.get(serial, _NEW.verdict)
            verdict = verdict.followed_by(new.verdicts[serial]) if serial in new.verdicts else verdict
            if verdict.refusal is not None:
                raise Refusal.from_code(*verdict.refusal)
            return Past(is_done, verdict)
        if after is not None and after >= mark and not (stored.has_done(after) or new.has_done(after)):
            raise OutOfTurn(f"write {serial} must follow write {after}, which has not come: send both again")
        return _NEW

    def record(self, once: Once, is_done: bool, verdict: Verdict | None) -> None:
        producer = str(once.producer)
        receipt = self.new.get(producer) or self.new.setdefault(producer, Receipt(producer))
        receipt.raise_mark(once.mark)
        if is_done:
            receipt.add_done(once.serial, once.serial + 1)
        if verdict is not None:
            receipt.add_verdict(once.serial, verdict)

    def settle(self) -> None:
        """The group is stored."""
        self._ledger.take(Notes(list(self.new.values())))
