"""Runs of plain writes, which are nearly all writes, with no Python call for each.

A write is *plain* if it is well-formed, will not be refused, relabels no vertex and has no hub's neighbours
to go through. A run ends at the first that is not, and leaves that one to the labeller's rules, which would
have given a plain one the same labels.
"""

cimport cython
from libc.stdint cimport SIZE_MAX, int64_t, uint64_t
from libc.stdlib cimport free

from sumlabel._kernel.arrivals cimport Arrivals
from sumlabel._kernel.column cimport NOWHERE
from sumlabel._kernel.draft cimport MANY, Draft
from sumlabel._kernel.ids cimport NATURAL, Key, number_key, read_key
from sumlabel._kernel.index cimport Index
from sumlabel._kernel.machine cimport with_room
from sumlabel._kernel.words cimport Words, append, sort_distinct

from sumlabel.errors import BadRequest, Full
from sumlabel.ids import IntegerRows
from sumlabel.results import Added, Changed

cdef enum:
    RUN = 32  # Writes whose cache misses are overlapped

cdef enum Op:
    ADD, ADD_EDGE, REMOVE_EDGE, REMOVE

cdef enum Outcome:
    UNCHANGED, CHANGED, NOT_PLAIN, FAILED

cdef struct Write:
    Op op
    size_t first, count  # Its keys

cdef dict OPS = {"add": ADD, "add_edge": ADD_EDGE, "remove_edge": REMOVE_EDGE, "remove": REMOVE}


@cython.final
cdef class Plain:
    cdef Draft draft
    cdef Arrivals arrivals
    cdef Write[RUN] run
    cdef size_t count
    cdef Key* keys  # They borrow their texts from the caller's writes.
    cdef size_t key_count, key_room
    cdef uint64_t label  # That of the latest arrival

    def __cinit__(self, Arrivals arrivals not None):
        self.arrivals, self.draft = arrivals, arrivals.draft

    def __dealloc__(self):
        free(self.keys)

    def write_each(self, list writes not None, bint creates):
        """Make a change of each write, up to the first that is not plain, and return their results."""
        cdef Draft draft = self.draft
        cdef list results = []
        cdef size_t at, start, total = len(writes) if draft.sidon.prime else 0
        draft.end_change()
        while len(results) < total:
            start, self.count, self.key_count = len(results), 0, 0
            while self.count < min(<size_t> RUN, total - start):
                op, first, second = writes[start + self.count]
                if op not in OPS or not self.read(OPS[op], first, second):
                    total = start + self.count
            self.warm()
            for at in range(self.count):
                if self.perform(&self.run[at], writes[start + at][1], creates) == NOT_PLAIN:
                    return results
                change = draft.end_change()
                if self.run[at].op == ADD:
                    isolates = [] if change is None else list(change.isolates)
                    results.append(Added(draft.seq, self.label, isolates, change is None, draft.lap(self.label)))
                else:
                    results.append(Changed(draft.seq, change is None))
        return results

    def write_items(self, str name, items, size_t start, size_t stop, uint64_t steps, bint creates, list labels):
        """Write items of one kind into the open change, up to `stop` or until the draft has made `steps`.

        Returns where it ended, and how many items changed the graph. Arrivals append their labels.
        """
        cdef Op op = OPS[name]
        cdef Outcome outcome
        cdef const uint64_t[::1] numbers, starts
        cdef size_t at, changed = 0
        cdef bint are_rows = type(items) is IntegerRows
        if are_rows:
            if op == REMOVE or items.are_arrivals != (op == ADD):
                return start, 0
            numbers, starts = items.numbers, items.starts
        while start < stop:
            self.count = self.key_count = 0
            while self.count < min(<size_t> RUN, stop - start):
                at = start + self.count
                if not (
                    self.read_row(op, &numbers[starts[at]], starts[at + 1] - starts[at])
                    if are_rows
                    else self.read_item(op, items[at])
                ):
                    stop = at
            self.warm()
            for at in range(self.count):
                if self.draft.steps >= steps:
                    return start + at, changed
                vertex = items[start + at][0] if op == ADD and not are_rows else None
                outcome = self.perform(&self.run[at], vertex, creates)
                if outcome == NOT_PLAIN:
                    return start + at, changed
                changed += outcome
                if op == ADD:
                    labels.append(self.label)
            start += self.count
        return start, changed

    # Reading a write into the run. Each says whether it was well-formed and short.

    cdef bint read_item(self, Op op, object item) except -1:
        if op == REMOVE:
            return self.read(op, item, None)
        return is_sequence(item) and len(item) == 2 and self.read(op, item[0], item[1])

    cdef bint read(self, Op op, object first, object second) except -1:
        if op == ADD and not (is_sequence(second) and len(second) < MANY):
            return False
        cdef size_t at, count = 1 + len(second) if op == ADD else 1 if op == REMOVE else 2
        cdef Key* keys = self.room_for(count)
        try:
            read_key(first, keys)
            for at in range(1, count):
                read_key(second[at - 1] if op == ADD else second, keys + at)
        except BadRequest:
            return False
        return self.enter(op, count)

    cdef inline bint read_row(self, Op op, const uint64_t* numbers, size_t count) except -1:
        if count > MANY:
            return False
        cdef Key* keys = self.room_for(count)
        cdef uint64_t multiplier = self.draft.base.ids.multiplier
        cdef size_t at
        for at in range(count):
            number_key(numbers[at], NATURAL, multiplier, keys + at)
        return self.enter(op, count)

    cdef inline Key* room_for(self, size_t count) except NULL:
        self.keys = <Key*> with_room(self.keys, &self.key_room, self.key_count + count, sizeof(Key))
        return self.keys + self.key_count

    cdef inline bint enter(self, Op op, size_t count) noexcept:
        self.run[self.count] = Write(op, self.key_count, count)
        self.count += 1
        self.key_count += count
        return True

    cdef void warm(self) noexcept:
        """Fetch what the run will read, so that its cache misses overlap."""
        cdef Draft draft = self.draft
        cdef const Key* keys
        cdef int64_t slot
        cdef uint64_t[RUN] sums
        cdef size_t at, edges = 0
        draft.base.ids.warm(self.keys, self.key_count)
        for at in range(self.count):
            keys = self.keys + self.run[at].first
            if self.run[at].op == REMOVE and draft.base.index is not None:
                slot = draft.base.ids.find(keys)
                if slot != NOWHERE:
                    (<Index> draft.base.index).sets.expect(slot)
            elif self.run[at].op in (ADD_EDGE, REMOVE_EDGE):
                sums[edges] = draft.find(keys) + draft.find(keys + 1)
                edges += 1
        draft.base.isolates.expect(sums, edges, False)

    # Carrying one out. One that is not plain changes nothing.

    cdef inline Outcome perform(self, const Write* write, object vertex, bint creates) except FAILED:
        cdef const Key* keys = self.keys + write.first
        cdef Outcome outcome
        self.draft.steps += 2 * write.count
        if write.op == REMOVE:
            return self.remove(keys)
        if write.op != ADD:
            return self.edit_edge(keys, write.op == ADD_EDGE, creates)
        outcome = self.add(vertex, keys, write.count)
        return self.add_creating(vertex, keys, write.count) if outcome == NOT_PLAIN and creates else outcome

    cdef Outcome add(self, object vertex, const Key* keys, size_t count) except FAILED:
        cdef Draft draft = self.draft
        cdef Words* neighbours = &self.arrivals.neighbours
        cdef uint64_t other, label = draft.find(keys)
        cdef size_t at
        neighbours.count = 0
        for at in range(1, count):
            other = draft.find(keys + at)
            if other == 0 or other == label or label and not draft.is_isolate(label + other):
                return NOT_PLAIN
            append(neighbours, other)
        try:
            self.label = label or self.arrivals.arrive(vertex, keys)
        except Full:
            return NOT_PLAIN
        return UNCHANGED if label else CHANGED

    cdef Outcome add_creating(self, object vertex, const Key* keys, size_t count) except FAILED:
        """An arrival with unknown neighbours, or that of a known vertex with new ones."""
        cdef Draft draft = self.draft
        cdef Words* gained = &self.arrivals.neighbours
        cdef uint64_t other, label = draft.find(keys)
        cdef size_t at
        if <uint64_t> draft.continued_count + count > draft.sidon.prime:
            return NOT_PLAIN
        gained.count = 0
        for at in range(1, count):
            other = draft.find(keys + at)
            if keys[at].code == keys[0].code:  # Perhaps a loop
                return NOT_PLAIN
            if label and other and not draft.is_isolate(label + other):
                if draft.is_searched(max(label, other)):
                    return NOT_PLAIN
                append(gained, other)
        sort_distinct(gained)
        for at in range(gained.count):
            draft.join(label, gained.items[at])
        for at in range(1, count):
            if not draft.find(keys + at):
                other = draft.issue(None, keys + at, 0)
                if label:
                    draft.join_new(other, label)
        self.label = label
        return CHANGED if label else self.add(vertex, keys, count)

    cdef Outcome edit_edge(self, const Key* keys, bint adds, bint creates) except FAILED:
        cdef Draft draft = self.draft
        cdef uint64_t one = draft.find(keys), other = draft.find(keys + 1)
        if not (one and other) or one == other:
            if not adds:
                return UNCHANGED
            if not creates or keys[0].code == keys[1].code or draft.continued_count + 2 > draft.sidon.prime:
                return NOT_PLAIN
            one = one or draft.issue(None, keys, 0)
            draft.join_new(one, other or draft.issue(None, keys + 1, 0))
        elif draft.is_isolate(one + other) == adds:
            return UNCHANGED
        elif draft.is_searched(max(one, other)):
            return NOT_PLAIN
        elif adds:
            draft.join(one, other)
        else:
            draft.part(one, other)
        return CHANGED

    cdef Outcome remove(self, const Key* key) except FAILED:
        cdef Draft draft = self.draft
        cdef int64_t slot = draft.find_slot(key)
        cdef size_t at
        if slot == NOWHERE:
            return UNCHANGED
        if not draft.is_light(slot):
            return NOT_PLAIN
        draft.gather(slot, SIZE_MAX)
        cdef uint64_t label = draft.label_at(slot)
        for at in range(draft.found.count):
            draft.part(label, draft.found.items[at])
        draft.retire_slot(key, slot)
        return CHANGED


cdef inline bint is_sequence(object value) noexcept:
    return type(value) is list or type(value) is tuple
