"""Group commit: writes are labelled together, stored with one sync, applied, and only then answered."""

import asyncio
import secrets
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import structlog

from sumlabel import Change, Refusal
from sumlabel.labeller import Labeller
from sumlabel.settings import UnknownNeighbours
from sumlabel.window.labeller import WindowLabeller
from sumlabel_protocol.errors import NotWriter
from sumlabel_protocol.log.ledger import Notes, encode_notes
from sumlabel_protocol.log.records import encode_change
from sumlabeld.core.jobs import Job, Steps
from sumlabeld.core.once import Receipts
from sumlabeld.core.state import State

log = structlog.get_logger()

# How long a group may be labelled before it is committed. This decides when replies go out, and never a label.
_THREAD_SECONDS = 0.02
_LOOP_SECONDS = 0.005
_MOST_UNCHANGED_BYTES = 8 * 1024 * 1024
"""After this much log with no change an empty one is made, since only a change can end a segment."""


@dataclass(eq=False)
class Lane:
    """The waiting writes of one client. They keep their order, and lanes take turns."""

    jobs: deque[Job] = field(default_factory=deque)


@dataclass
class _Group:
    turns: deque[Lane]
    served: dict[Lane, None] = field(default_factory=dict)
    done: list[Job] = field(default_factory=list)
    records: list[bytes] = field(default_factory=list)
    notes: bytes = b""


class Writer:
    """Plain writes are labelled on the event loop, since waking a thread would cost more than they do.

    From the first that might be slow the group goes on in a thread, so that a long search stalls no query.
    """

    def __init__(self, state: State, unknown_neighbours: UnknownNeighbours) -> None:
        self._state = state
        rules = state.labelling, state.store.settings, unknown_neighbours
        self._labeller = (
            WindowLabeller(*rules, state.window, state.ledger.times) if state.window else Labeller(*rules)
        )
        self._receipts = Receipts(state.ledger)
        self._steps = Steps(self._labeller, self._receipts)
        self._unchanged_bytes = 0
        self._epoch = secrets.randbits(48)
        self._lanes: dict[Lane, None] = {}
        self._wake = asyncio.Event()
        self._stopping = False
        self._thread = ThreadPoolExecutor(1, "labeller")
        self.refusal: Refusal | None = None
        """Why the last commit failed, until one succeeds."""
        self.commits = 0
        self.commit_seconds = 0.0

    def submit(self, lane: Lane, job: Job) -> None:
        lane.jobs.append(job)
        self._lanes[lane] = None
        self._wake.set()

    def stop(self) -> None:
        """Let `run` end after the group that it is working on. Writes that wait get no answer."""
        self._stopping = True
        self._wake.set()

    async def run(self) -> None:
        with self._thread:
            while not self._stopping:
                if self._lanes:
                    async with self._state.writing:
                        await self._commit_group()
                else:
                    self._wake.clear()
                    await self._wake.wait()

    async def expire(self) -> None:
        """Return once nothing is due, or it cannot be stored that it has gone."""
        if self._labeller.is_due and self._state.store.standing().is_writer:
            through = asyncio.Event()
            self.submit(Lane(), Job([], lambda _: through.set()))
            await through.wait()

    async def _commit_group(self) -> None:
        group = _Group(deque(self._lanes))
        try:
            async with self._state.store.turn():
                if self._labeller.seq != self._state.labelling.seq:  # Another daemon has written since.
                    self._labeller.discard()
                self._receipts.new.clear()
                if not self._label(group, plain_only=True):
                    await asyncio.get_running_loop().run_in_executor(self._thread, self._label, group)
                await self._store(self._labeller.changes, group.records, group.notes)
                self._labeller.settle()
        except Refusal as refusal:
            self._labeller.discard()
            self._refuse_all(group, refusal)
            return
        for lane in group.served:
            del self._lanes[lane]
            if lane.jobs:
                self._lanes[lane] = None
                lane.jobs[0].mark_stored()
        for job in group.done:
            job.finish(job.outcomes)

    async def _store(self, changes: list[Change], records: list[bytes], notes: bytes) -> None:
        started, policy = time.monotonic(), self._state.store.policy
        before = policy.logged
        await self._state.store.append(records, notes)
        # A cluster logs even a group with nothing in it.
        self._unchanged_bytes = 0 if changes else self._unchanged_bytes + policy.logged - before
        if not changes and not notes:
            return
        self.commits += 1
        self.commit_seconds += time.monotonic() - started
        await self._state.advance(changes, records, b"")
        self._receipts.settle()
        if self.refusal is not None:
            self.refusal = None
            log.info("writes are stored again")
        for change in changes:
            if change.switch is not None and self._state.store.settings.strategy == "auto":
                log.info(
                    "the search has used its budget: labels now come from the Sidon continuation",
                    seq=change.seq,
                    capacity=change.switch.prime,
                )

    def _refuse_all(self, group: _Group, refusal: Refusal) -> None:
        """The writes that wait are refused too, since they may build on those that failed."""
        if not isinstance(refusal, NotWriter) and type(self.refusal) is not type(refusal):
            log.error("writes are refused", reason=str(refusal))
        self.refusal = refusal.with_traceback(None)
        jobs = group.done
        for lane in self._lanes:
            jobs += lane.jobs
            lane.jobs.clear()
        self._lanes.clear()
        for job in jobs:
            job.refuse_the_rest(refusal, self._labeller.seq)

    # What follows may run in the labeller's thread. The event loop only appends to a lane meanwhile.

    def _label(self, group: _Group, plain_only: bool = False) -> bool:
        """Serve the lanes in turn, and encode what they wrote. False leaves the rest of the group to the thread."""
        turns, take = group.turns, self._steps.take
        deadline = time.monotonic() + (_LOOP_SECONDS if plain_only else _THREAD_SECONDS)
        while turns:
            lane = turns[0]
            group.served[lane] = None
            if (is_through := take(lane.jobs[0], plain_only)) is None:
                return False
            if is_through:
                group.done.append(lane.jobs.popleft())
            turns.rotate(-1) if lane.jobs else turns.popleft()
            if time.monotonic() > deadline:
                break
        self._encode(group)
        return True

    def _encode(self, group: _Group) -> None:
        labeller, state = self._labeller, self._state
        if self._unchanged_bytes > _MOST_UNCHANGED_BYTES and not labeller.changes:
            labeller.changes.append(Change(labeller.seq + 1, state.labelling.stats().edges))
        for change in labeller.changes:
            change.epoch = self._epoch
            group.records.append(encode_change(change))
        times = state.ledger.times.news(state.labelling.seq + len(group.records)) if state.window else None
        if times or self._receipts.new:
            group.notes = encode_notes(Notes(list(self._receipts.new.values()), times))
