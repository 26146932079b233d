"""The flat tables of a labelling, with no Python object for a vertex or an edge.

Labels fill slots in the order of their issue: first the searched ones, which are stored, and then those of the
continuation, which are computed from the slot. A retired label keeps its slot, so it is never issued again.
"""

cimport cython
from libc.stdint cimport UINT64_MAX, uint32_t
from libc.stdlib cimport free

from sumlabel._kernel.ids cimport NOWHERE, read_key
from sumlabel._kernel.machine cimport with_room
from sumlabel._kernel.sidon cimport sidon_of, sidon_rank
from sumlabel._kernel.table cimport scramble, table_add, table_free, table_init, table_seek

from array import array

from sumlabel._kernel.ids import show
from sumlabel.errors import InvalidLabelling

cdef enum:
    RUN = 16  # Lookups whose cache misses are overlapped
    AHEAD = 16  # How far ahead of its insertion an isolate's cell is fetched


@cython.final
cdef class Labels:
    """Vertex to label, and the set of isolates. Its methods check what they are given."""

    def __cinit__(self):
        self.ids = Ids()
        self.isolates = IntSet()
        table_init(&self.searched_index)

    def __dealloc__(self):
        table_free(&self.searched_index)
        free(self.searched)

    @property
    def slot_count(self):
        return self.ids.count

    @property
    def vertex_count(self):
        return self.ids.index.count

    cdef int64_t slot_of_label(self, uint64_t label) noexcept:
        """The slot of a label that was issued, retired or not."""
        cdef uint64_t code, rank = sidon_rank(&self.sidon, label) if self.sidon.prime else 0
        cdef const uint64_t* cell
        if rank:
            return self.searched_count + rank - 1 if self.searched_count + rank <= self.ids.count else NOWHERE
        code = scramble(label, self.isolates.multiplier) >> 32 << 32
        cell = table_seek(&self.searched_index, code)
        while cell[0] ^ code <= 0xFFFFFFFFUL and cell[0] != UINT64_MAX:
            if self.searched[<uint32_t> cell[0]] == label:
                return <uint32_t> cell[0]
            cell += 1
        return NOWHERE

    cdef bint is_held(self, uint64_t label) noexcept:
        cdef int64_t slot = self.slot_of_label(label)
        return slot != NOWHERE and self.ids.is_live(slot)

    cdef list partners(self, uint64_t label, IntSet isolates, size_t start, size_t stop):
        """The live slots from `start` to `stop` whose label, added to another `label`, is in `isolates`."""
        cdef uint64_t[RUN] others
        cdef size_t at, count
        cdef list slots = []
        stop = min(stop, self.ids.count) if isolates.table.count else 0
        while start < stop:
            count = min(<size_t> RUN, stop - start)
            for at in range(count):
                others[at] = self.label_at(start + at)
                isolates.expect(label + others[at])
            for at in range(count):
                if isolates.has(label + others[at]) and others[at] != label and self.ids.is_live(start + at):
                    slots.append(start + at)
            start += count
        return slots

    def neighbours(self, uint64_t label, size_t start, size_t stop):
        """The vertices in the slots from `start` to `stop` that are adjacent to `label`."""
        return [self.ids.vertex(slot) for slot in self.partners(label, self.isolates, start, stop)]

    def labels(self, size_t start, size_t stop):
        """The label in each of these slots."""
        return [self.label_at(slot) for slot in range(start, min(stop, self.ids.count))]

    def searched_labels(self):
        return self.labels(0, self.searched_count)

    # Writing

    def apply(self, change):
        """Take a change in one call, so that no other thread sees a part of it."""
        cdef Key key
        for vertex in change.retired:
            read_key(vertex, &key)
            if not self.ids.retire(&key):
                raise InvalidLabelling(f"vertex {show(vertex)} has no label to lose")
        for isolate in change.dropped:
            if not self.isolates.discard(isolate):
                raise InvalidLabelling(f"{isolate} is not an isolate, so it cannot be dropped")
        if change.switch is None:
            self.issue_all(change.vertices, change.labels)
        else:
            searched = len([label for label in change.labels if label < 4 * change.switch.floor])
            self.issue_all(change.vertices[:searched], change.labels[:searched])
            self.end_search(change.switch)
            self.issue_all(change.vertices[searched:], change.labels[searched:])
        self.add_isolates(change.isolates)

    def end_search(self, continuation):
        if self.continuation is not None or self.max_label > 4 * continuation.floor:
            raise InvalidLabelling(f"the labels so far cannot go on with {continuation}")
        self.sidon = sidon_of(continuation.prime, continuation.floor)
        self.continuation = continuation

    def issue_all(self, list vertices not None, list labels):
        """Fill the next slots. None for a vertex is a retired label, and for `labels` the continuation's."""
        cdef Key[RUN] keys
        cdef size_t at, count, start = 0, total = len(vertices)
        cdef uint64_t label
        if labels is None and not self.sidon.prime or labels is not None and len(labels) != total:
            raise InvalidLabelling("vertices and labels do not pair up")
        while start < total:
            count = min(<size_t> RUN, total - start)
            for at in range(count):
                read_key(0 if vertices[start + at] is None else vertices[start + at], &keys[at])
            self.ids.warm(keys, count)
            for at in range(count):
                label = self.label_at(self.ids.count) if labels is None else labels[start + at]
                if vertices[start + at] is None:
                    self.issue(NULL, label)
                elif self.ids.find(&keys[at]) == NOWHERE:
                    self.issue(&keys[at], label)
                else:
                    raise InvalidLabelling(f"vertex {show(vertices[start + at])} has two labels")
            start += count

    def issue_sparse(self, list holders not None):
        """Issue (label, vertex) pairs of the continuation, smallest first, and retire the labels between."""
        for label, vertex in holders:
            if not (self.sidon.prime and sidon_rank(&self.sidon, label)):
                raise InvalidLabelling(f"{label} is not a label of the continuation")
            while self.label_at(self.ids.count) < <uint64_t> label:
                self.issue(NULL, self.label_at(self.ids.count))
            self.issue_all([vertex], [label])

    cdef int issue(self, const Key* key, uint64_t label) except -1:
        cdef size_t slot = self.ids.count
        if self.sidon.prime:
            if label != self.label_at(slot) or slot - self.searched_count == self.sidon.prime:
                raise InvalidLabelling(f"{label} is not the next label of the continuation")
        else:
            if label & 3 != 1 or label >> 63:
                raise InvalidLabelling(f"label {label} is not 1 mod 4 and below 2**63")
            if self.slot_of_label(label) != NOWHERE:
                raise InvalidLabelling(f"label {label} is issued twice")
            self.searched = <uint64_t*> with_room(self.searched, &self.searched_room, slot + 1, sizeof(uint64_t))
            self.searched[slot] = label
            self.searched_count += 1
            table_add(&self.searched_index, scramble(label, self.isolates.multiplier) >> 32 << 32 | slot)
        self.max_label = max(self.max_label, label)
        return self.ids.append_retired() if key == NULL else self.ids.append(key)

    def add_isolates(self, isolates):
        cdef const uint64_t[::1] numbers = isolates if type(isolates) is array else array("Q", isolates)
        cdef size_t at, total = len(numbers)
        for at in range(total):
            if at + AHEAD < total:
                self.isolates.expect_new(numbers[at + AHEAD])
            if numbers[at] & 3 != 2:
                raise InvalidLabelling(f"isolate {numbers[at]} is not 2 mod 4")
            if not self.isolates.add(numbers[at]):
                raise InvalidLabelling(f"isolate {numbers[at]} is added twice")
