"""Group commit: writes are labelled together, stored with one sync, applied, and only then answered."""

import asyncio
import secrets
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import structlog

from sumlabel import Added, AddedMany, Change, Changed, Refusal
from sumlabel.labeller import Batch, Labeller
from sumlabel.results import note_error
from sumlabel.settings import UnknownNeighbours
from sumlabel_protocol import requests
from sumlabel_protocol.errors import NotWriter
from sumlabel_protocol.log.frames import HEAD_SIZE
from sumlabel_protocol.log.ledger import Notes, Verdict, encode_notes
from sumlabel_protocol.log.records import encode_change
from sumlabel_protocol.replies import Outcome
from sumlabeld.core.once import Past, Receipts
from sumlabeld.core.state import State

log = structlog.get_logger()

# How long a group may be labelled before it is committed. This decides when replies go out, and never a label.
_GROUP_SECONDS = 0.02
_LOOP_SECONDS = 0.005
_MOST_UNCHANGED_BYTES = 8 * 1024 * 1024
"""After this much log with no change an empty one is made, since only a change can end a segment."""


@dataclass(slots=True)
class Job:
    request: Any
    """A write, or a run of single ones, which goes into one group."""
    finish: Callable[[Outcome], None]
    batch: Batch | None = None
    stored: int = 0
    """How many arrivals of the batch earlier groups have committed."""


@dataclass(eq=False)
class Lane:
    """The waiting writes of one client. They keep their order, and lanes take turns."""

    jobs: deque[Job] = field(default_factory=deque)


@dataclass
class _Group:
    lanes: list[Lane]
    done: list[tuple[Job, Outcome]] = field(default_factory=list)
    records: list[bytes] = field(default_factory=list)
    notes: bytes = b""


class Writer:
    """Labels in a thread, so that a long search stalls no query. A long batch goes in parts, between others."""

    def __init__(self, state: State, unknown_neighbours: UnknownNeighbours) -> None:
        self._state = state
        self._labeller = Labeller(state.labelling, state.store.settings, unknown_neighbours)
        self._receipts = Receipts(state.ledger)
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
                    await self._commit_group()
                else:
                    self._wake.clear()
                    await self._wake.wait()

    async def _commit_group(self) -> None:
        group = _Group(list(self._lanes))
        try:
            async with self._state.store.turn():
                if self._labeller.seq != self._state.labelling.seq:  # Another daemon has written since.
                    self._labeller.discard()
                if all(map(self._is_quick, group.lanes)):
                    served = self._label(group, on_the_loop=True)
                else:
                    served = await asyncio.get_running_loop().run_in_executor(
                        self._thread, self._label, group
                    )
                await self._store(self._labeller.changes, group.records, group.notes)
        except Refusal as refusal:
            self._labeller.discard()
            self._refuse_all(group, refusal)
            return
        self._labeller.settle()
        for lane in served:
            del self._lanes[lane]
            if lane.jobs:
                self._lanes[lane] = None
                if batch := lane.jobs[0].batch:
                    lane.jobs[0].stored = len(batch.labels)
        for job, outcome in group.done:
            job.finish(outcome)

    async def _store(self, changes: list[Change], records: list[bytes], notes: bytes) -> None:
        started = time.monotonic()
        await self._state.store.append(records, notes)
        if not changes and not notes:
            return
        self.commits += 1
        self.commit_seconds += time.monotonic() - started
        await self._state.advance(changes, records, notes)
        self._unchanged_bytes = 0 if changes else self._unchanged_bytes + len(notes) + HEAD_SIZE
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
        jobs = [job for job, _ in group.done]
        for lane in self._lanes:
            jobs += lane.jobs
            lane.jobs.clear()
        self._lanes.clear()
        for job in jobs:
            job.finish(
                _partly_stored(job.batch, job.stored, self._labeller.seq, refusal) if job.batch else refusal
            )

    def _is_quick(self, lane: Lane) -> bool:
        """Whether the lane's next write needs no search and no pass over the labels.

        Waking the thread, and moving the data to its core, would cost more than such a write does.
        """
        is_arrival = isinstance(lane.jobs[0].request, requests.Add | requests.AddMany | list)
        return is_arrival and self._labeller.has_quick_arrivals

    # What follows may run in the labeller's thread. The event loop only appends to a lane meanwhile.

    def _label(self, group: _Group, on_the_loop: bool = False) -> dict[Lane, None]:
        """Serve the lanes in turn, and return those that were served."""
        deadline = time.monotonic() + (_LOOP_SECONDS if on_the_loop else _GROUP_SECONDS)
        turns = deque(group.lanes)
        self._receipts.new.clear()
        served: dict[Lane, None] = {}
        while turns and (not served or time.monotonic() < deadline):
            lane = turns.popleft()
            served[lane] = None
            if (outcome := self._step(lane.jobs[0])) is not None:
                group.done.append((lane.jobs.popleft(), outcome))
            if lane.jobs and (not on_the_loop or self._is_quick(lane)):
                turns.append(lane)
        group.notes = encode_notes(Notes(list(self._receipts.new.values())))
        if self._unchanged_bytes > _MOST_UNCHANGED_BYTES and not self._labeller.changes:
            self._labeller.changes.append(Change(self._labeller.seq + 1, self._state.labelling.stats().edges))
        for change in self._labeller.changes:
            change.epoch = self._epoch
            group.records.append(encode_change(change))
        return served

    def _step(self, job: Job) -> Outcome | None:
        if isinstance(job.request, list):
            return [self._perform_once(request, job) for request in job.request]
        return self._perform_once(job.request, job)

    def _perform_once(self, request: requests.Write, job: Job) -> Outcome | None:
        if (once := request.once) is None:
            return self._perform(request, job)
        try:
            past = self._receipts.look_up(once, request.once_after)
            if past.verdict.refusal is not None:
                return Refusal.from_code(*past.verdict.refusal)
            if isinstance(request, requests.AddMany):
                return self._resume(job, request.arrivals, once, past)
            if past.is_done and isinstance(request, requests.Add):
                label, lap = self._labeller.label(request.vertex), self._labeller.lap(request.vertex)
                return Added(self._labeller.seq, label, [], duplicate=True, lap=lap)
        except Refusal as refusal:
            return refusal.with_traceback(None)
        if past.is_done:
            return Changed(self._labeller.seq, duplicate=True)
        outcome = self._perform(request, job)
        self._receipts.record(
            once, True, Verdict((outcome.code, str(outcome))) if isinstance(outcome, Refusal) else None
        )
        return outcome

    def _resume(self, job: Job, items: Sequence[Any], once: requests.Once, past: Past) -> Outcome | None:
        """A batch goes on behind what this or another copy of it has had carried out."""
        batch = job.batch = job.batch or Batch(items)
        start, known_errors = len(batch.labels), len(batch.errors)
        until = len(items) if past.is_done else min(len(items), past.verdict.until)
        if start < until:
            self._labeller.skip(batch, until, past.verdict.item_errors())
            return batch.result(self._labeller.seq) if batch.done else None
        outcome, errors = self._perform(job.request, job), batch.errors[known_errors:]
        is_plain = batch.done and not errors
        self._receipts.record(
            once, batch.done, None if is_plain else Verdict.of_items(start, len(batch.labels), errors)
        )
        return outcome

    def _perform(self, request: requests.Write, job: Job) -> Outcome | None:
        """The outcome of a write, or None for a batch that is not through yet."""
        labeller = self._labeller
        try:
            match request:
                case requests.Add(vertex=vertex, neighbours=neighbours):
                    return labeller.add(vertex, neighbours)
                case requests.AddMany(arrivals=arrivals):
                    batch = job.batch = job.batch or Batch(arrivals)
                    labeller.write_some(batch)
                    return batch.result(labeller.seq) if batch.done else None
                case requests.AddEdge(u=u, v=v):
                    return labeller.add_edge(u, v)
                case requests.RemoveEdge(u=u, v=v):
                    return labeller.remove_edge(u, v)
                case requests.Remove(vertex=vertex):
                    return labeller.remove(vertex)
        except Refusal as refusal:
            return refusal.with_traceback(None)
        raise TypeError(f"no handler for {type(request).__name__}")


def _partly_stored(batch: Batch, stored: int, seq: int, refusal: Refusal) -> Outcome:
    """A refusal must mean that nothing changed, so a batch of which a part is stored is refused item by item."""
    if not stored:
        return refusal
    rest, message = range(stored, len(batch.items)), str(refusal)
    errors = [error for error in batch.errors if error.index < stored]
    for index in rest:
        note_error(errors, index, refusal.code, message)
    return AddedMany(seq, batch.labels[:stored] + [None] * len(rest), errors)
