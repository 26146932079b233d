"""The draft: a labelling as it will be, and the changes that lead there.

Queries must never see a change that is not yet on disk, while the next write must. So writes go to a draft
that lies over the labelling and only reads it. One thread can fill the draft while another answers queries.
"""

cimport cython
from libc.stdint cimport int64_t
from libc.stdlib cimport free

from sumlabel._kernel.ids cimport NOWHERE, read_key
from sumlabel._kernel.machine cimport with_room
from sumlabel._kernel.sidon cimport sidon_of

import array

from sumlabel.change import Change

cdef Py_ssize_t FEW_ISOLATES = 64  # More stay in a flat array, with no Python object for each.


@cython.final
cdef class Draft:
    """The steps of which changes are made. Whether a step keeps the labelling valid is for the caller to know."""

    def __cinit__(self, labelling):
        self.labelling = labelling
        self.ids = Ids()
        self.searched, self.retired, self.indexed, self.dropped = IntSet(), IntSet(), IntSet(), IntSet()
        self.clear()

    def __dealloc__(self):
        free(self.labels)
        free(self.queued)

    def clear(self):
        """Start again from the labelling, which has taken all the changes."""
        self.base = self.labelling._labels
        self.ids.clear()
        self.queued_count = 0
        for numbers in (self.searched, self.retired, self.indexed, self.dropped):
            (<IntSet> numbers).clear()
        self.sidon, self.continuation = self.base.sidon, self.base.continuation
        self.searched_count, self.max_label = self.base.searched_count, self.base.max_label
        self.seq, self.edges = self.labelling._seq, self.labelling._edge_count
        self.changes, self.change = [], None

    def rewind(self, changes):
        """Keep only these changes. The search cannot go back, so its tables are built again when needed."""
        cdef Key key
        self.search = None
        self.clear()
        for change in changes:
            for vertex in change.retired:
                self.retire(vertex)
            for isolate in change.dropped:
                self.drop_isolate(isolate)
            for vertex, label in zip(change.vertices, change.labels):
                if change.switch is not None and not self.sidon.prime and label > 4 * change.switch.floor:
                    self.switch(change.switch)
                read_key(vertex, &key)
                self.issue(vertex, &key, label)
            for isolate in change.isolates:
                self.add_isolate(isolate)
            self.edges = change.edges
            self.end_change()

    # Reading

    @property
    def labels_issued(self):
        return self.slot_count()

    def label(self, vertex):
        """The label of a vertex, or 0."""
        cdef Key key
        read_key(vertex, &key)
        return self.find(&key)

    cdef uint64_t find(self, const Key* key) noexcept:
        cdef int64_t slot = self.base.ids.find(key)
        cdef uint64_t label
        if slot != NOWHERE:
            label = self.base.label_at(slot)
            if not (self.retired.table.count and self.retired.has(label)):
                return label
        slot = self.ids.find(key)
        return 0 if slot == NOWHERE else self.labels[slot]

    cdef bint is_held(self, uint64_t label) noexcept:
        """Whether a vertex has this searched label."""
        return (self.base.is_held(label) or self.searched.has(label)) and not self.retired.has(label)

    cpdef bint is_isolate(self, uint64_t total) except -1:
        return self.added().has(total) or self.base.isolates.has(total) and not self.dropped.has(total)

    def is_sum_shared(self, uint64_t one, uint64_t other):
        """Whether another pair of vertices has the sum of these two labels."""
        cdef uint64_t label, total = one + other
        cdef size_t slot
        if self.continuation is not None and max(one, other) > 4 * self.continuation.floor:
            return False
        for slot in range(self.searched_count):
            label = self.label_at(slot)
            if 2 * label < total and label != min(one, other):
                if self.is_held(total - label) and self.is_held(label):
                    return True
        return False

    def neighbour_labels(self, uint64_t label, size_t start, size_t stop):
        """The labels in the slots from `start` to `stop` that are adjacent to this one."""
        cdef size_t slot, first_new = self.base.ids.count
        cdef uint64_t other
        slots = self.base.partners(label, self.base.isolates, start, stop)
        slots += self.base.partners(label, self.added(), start, stop)
        slots += range(max(start, first_new), min(stop, self.slot_count()))
        found = []
        for slot in slots:
            other = self.label_at(slot)
            if other != label and self.is_isolate(label + other) and not self.retired.has(other):
                found.append(other)
        return found

    # Writing. Within a change, whatever goes must go before anything comes.

    cdef object writing(self):
        if self.change is None:
            self.seq += 1
            self.change = Change(self.seq, self.edges)
            self.new_vertices, self.new_labels = self.change.vertices, self.change.labels
            self.new_isolates = array.array("Q")
        return self.change

    def end_change(self):
        """Close the change being written and return it, or None if nothing was written."""
        change, self.change = self.change, None
        if change is not None:
            change.edges = self.edges
            if len(self.new_isolates) > FEW_ISOLATES:
                change.isolates = self.new_isolates
            else:
                change.isolates = self.new_isolates.tolist()
            self.changes.append(change)
        return change

    def retire(self, vertex):
        cdef Key key
        read_key(vertex, &key)
        cdef uint64_t label = self.find(&key)
        cdef int64_t slot = self.ids.find(&key)
        first_given = self.base.ids.vertex(self.base.ids.find(&key)) if slot == NOWHERE else self.ids.vertex(slot)
        self.writing().retired.append(first_given)
        self.ids.retire(&key)
        self.retired.add(label)
        if self.search is not None:
            self.search.remove_vertex(label)
        return first_given

    def drop_isolate(self, uint64_t total):
        self.writing().dropped.append(total)
        if not self.added().discard(total):
            self.dropped.add(total)
        if self.search is not None:
            self.search.drop_isolate(total)

    cdef int switch(self, object continuation) except -1:
        self.writing().switch = self.continuation = continuation
        self.sidon = sidon_of(continuation.prime, continuation.floor)
        self.search = None
        return 0

    cdef int issue(self, object vertex, const Key* key, uint64_t label) except -1:
        self.writing()
        self.labels = <uint64_t*> with_room(self.labels, &self.label_room, self.ids.count + 1, sizeof(uint64_t))
        self.labels[self.ids.count] = label
        self.ids.append(key)
        self.max_label = max(self.max_label, label)
        if type(vertex) is not int and type(vertex) is not str:  # NumPy's, for instance
            vertex = self.ids.vertex(self.ids.count - 1)
        self.new_vertices.append(vertex)
        self.new_labels.append(label)
        if not self.sidon.prime:
            self.searched.add(label)
            self.searched_count += 1
        if self.search is not None:
            self.search.add_vertex(label)
        return 0

    cpdef int add_isolate(self, uint64_t total) except -1:
        """Make `total` an isolate, if another edge has not already."""
        if not self.is_isolate(total):
            self.writing()
            array.extend_buffer(self.new_isolates, <char*> &total, 1)
            if not self.dropped.discard(total):
                self.added().add(total)
        if self.search is not None:
            self.search.add_isolate(total)
        return 0

    cdef int add_new_isolate(self, uint64_t total) except -1:
        """`add_isolate` for a sum with the label just issued by the continuation, which cannot be known."""
        array.extend_buffer(self.new_isolates, <char*> &total, 1)
        self.queued = <uint64_t*> with_room(self.queued, &self.queued_room, self.queued_count + 1, sizeof(uint64_t))
        self.queued[self.queued_count] = total
        self.queued_count += 1
        return 0

    cdef IntSet added(self):
        """The isolates that are new. A bulk load never asks for them, so they are only now put in a set."""
        while self.queued_count:
            self.queued_count -= 1
            self.indexed.add(self.queued[self.queued_count])
        return self.indexed
