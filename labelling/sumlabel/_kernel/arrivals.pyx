"""Giving an arrival its label: from the search while the budget lasts, and then from the continuation."""

cimport cython
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, qsort

from sumlabel._kernel.draft cimport Draft
from sumlabel._kernel.ids cimport NATURAL, Key, number_key, read_key
from sumlabel._kernel.machine cimport with_room
from sumlabel._kernel.search cimport Search
from sumlabel._kernel.sidon cimport sidon_label
from sumlabel._kernel.table cimport table_prefetch

from sumlabel._kernel.ids import show
from sumlabel.continuation import Continuation
from sumlabel.errors import BadRequest, Full, InvalidLabelling
from sumlabel._kernel.integer_rows import IntegerRows

cdef enum:
    RUN = 16  # Ids whose cache misses are overlapped


cdef int compare(const void* one, const void* other) noexcept nogil:
    return ((<uint64_t*> one)[0] > (<uint64_t*> other)[0]) - ((<uint64_t*> one)[0] < (<uint64_t*> other)[0])


cdef size_t sort_distinct(uint64_t* labels, size_t count) noexcept:
    """Sort the labels, merge repeats, and return how many are left."""
    cdef size_t at, back, kept = min(count, 1)
    if count > 16:
        qsort(labels, count, sizeof(uint64_t), compare)
    for at in range(1, count):
        back = at
        while back and labels[back - 1] > labels[back]:
            labels[back - 1], labels[back] = labels[back], labels[back - 1]
            back -= 1
    for at in range(1, count):
        labels[kept] = labels[at]
        kept += labels[at] != labels[kept - 1]
    return kept


cdef inline bint is_sequence(object value) noexcept:
    return type(value) is list or type(value) is tuple


@cython.final
cdef class Arrivals:
    """Writes arrivals into a draft."""

    cdef Draft draft
    cdef object settings
    cdef uint64_t* neighbours
    cdef Key* keys
    cdef size_t neighbour_room, key_room

    def __cinit__(self, Draft draft not None, settings):
        self.draft = draft
        self.settings = settings

    def __dealloc__(self):
        free(self.neighbours)
        free(self.keys)

    def place(self, vertex, neighbour_labels):
        """Label a vertex that has no label, give it edges to these labels, and return its own. Raises Full."""
        cdef Key key
        cdef size_t count = 0
        read_key(vertex, &key)
        self.make_room(len(neighbour_labels))
        for label in neighbour_labels:
            self.neighbours[count] = label
            count += 1
        return self.arrive(vertex, &key, count)

    def place_plain(self, arrivals, size_t stop, list labels not None):
        """Place the arrivals from `len(labels)` to `stop`, and append their labels.

        This is the whole of a bulk load. It returns at an arrival that is neither plainly new
        nor plainly a duplicate, and leaves that one to the labeller's rules.
        """
        stop = min(stop, <size_t> len(arrivals))
        if type(arrivals) is IntegerRows:
            self.place_rows(arrivals.numbers, arrivals.starts, stop, labels)
        else:
            self.place_listed(arrivals, stop, labels)

    cdef place_rows(self, const uint64_t[::1] numbers, const uint64_t[::1] starts, size_t stop, list labels):
        cdef size_t place, at, count, fetched = starts[len(labels)]
        cdef uint64_t label, multiplier = self.draft.base.isolates.multiplier
        cdef Key coming
        for place in range(len(labels), stop):
            count = starts[place + 1] - starts[place]
            while fetched < min(starts[place + 1] + RUN, starts[stop]):
                number_key(numbers[fetched], NATURAL, multiplier, &coming)
                table_prefetch(&self.draft.base.ids.index, coming.code)
                table_prefetch(&self.draft.ids.index, coming.code)
                fetched += 1
            self.keys = <Key*> with_room(self.keys, &self.key_room, count, sizeof(Key))
            for at in range(count):
                number_key(numbers[starts[place] + at], NATURAL, multiplier, self.keys + at)
            label = self.place_if_plain(numbers[starts[place]], self.keys, count - 1)
            if label == 0:
                return
            labels.append(label)

    cdef place_listed(self, list arrivals, size_t stop, list labels):
        cdef size_t at, count, first, place = len(labels)
        cdef uint64_t label
        while place < stop:
            count = self.read_run(arrivals, place, stop)
            if count == 0:
                return
            first = 0
            for at in range(place, place + count):
                arrival = arrivals[at]
                label = self.place_if_plain(arrival[0], self.keys + first, len(arrival[1]))
                if label == 0:
                    return
                labels.append(label)
                first += 1 + len(arrival[1])
            place += count

    cdef Py_ssize_t read_run(self, list arrivals, size_t start, size_t stop) except -1:
        """Read the ids of the next few well-formed arrivals into `keys`, and count those arrivals."""
        cdef size_t place = start, used = 0
        try:
            while place < stop and used < RUN:
                arrival = arrivals[place]
                if not (is_sequence(arrival) and len(arrival) == 2 and is_sequence(arrival[1])):
                    break
                self.keys = <Key*> with_room(self.keys, &self.key_room, used + 1 + len(arrival[1]), sizeof(Key))
                read_key(arrival[0], self.keys + used)
                used += 1
                for neighbour in arrival[1]:
                    read_key(neighbour, self.keys + used)
                    used += 1
                place += 1
        except BadRequest:
            pass
        self.draft.base.ids.warm(self.keys, used)
        return place - start

    cdef uint64_t place_if_plain(self, object vertex, const Key* keys, size_t count) except? 0:
        cdef uint64_t label = self.draft.find(keys)
        cdef size_t at
        self.make_room(count)
        for at in range(count):
            self.neighbours[at] = self.draft.find(keys + 1 + at)
            if self.neighbours[at] == 0 or self.neighbours[at] == label:
                return 0
            if label and not self.draft.is_isolate(label + self.neighbours[at]):
                return 0
        if label:
            return label
        try:
            return self.arrive(vertex, keys, count)
        except Full:
            return 0

    cdef int make_room(self, size_t count) except -1:
        self.neighbours = <uint64_t*> with_room(self.neighbours, &self.neighbour_room, count, sizeof(uint64_t))
        return 0

    cdef uint64_t arrive(self, object vertex, const Key* key, size_t count) except 0:
        """Label a vertex whose neighbours' labels are in `neighbours`. If it raises Full, nothing has changed."""
        cdef Draft draft = self.draft
        cdef size_t at
        count = sort_distinct(self.neighbours, count)
        cdef uint64_t label = 0 if draft.sidon.prime else self.search(vertex, count)
        if label:
            draft.issue(vertex, key, label)
            for at in range(count):
                draft.add_isolate(label + self.neighbours[at])
        else:
            label = self.next_of_continuation(vertex)
            draft.issue(vertex, key, label)
            for at in range(count):
                draft.add_new_isolate(label + self.neighbours[at])
        draft.edges += count
        return label

    cdef uint64_t next_of_continuation(self, object vertex) except 0:
        cdef Draft draft = self.draft
        if not draft.sidon.prime:
            draft.switch(Continuation.after(draft.max_label, self.settings.capacity))
        self.require_labels(vertex, 1)
        return sidon_label(&draft.sidon, draft.slot_count() - draft.searched_count + 1)

    cpdef int require_labels(self, object vertex, size_t count) except -1:
        """Raise Full if the continuation has begun and has fewer labels left than `vertex` needs."""
        cdef Draft draft = self.draft
        if draft.sidon.prime and draft.slot_count() - draft.searched_count + count > draft.sidon.prime:
            raise Full(
                f"no label is left for vertex {show(vertex)}: the continuation has only {draft.sidon.prime}. "
                "Replay the graph into one with a larger capacity"
            )
        return 0

    cdef uint64_t search(self, object vertex, size_t count) except? 0:
        """The paper's label, or 0 if it is time for the continuation."""
        cdef Draft draft = self.draft
        settings = self.settings
        labels = draft.labels_issued
        if settings.strategy == "sidon":
            return 0
        if settings.strategy == "auto" and labels * (labels + draft.edges) > settings.search_work:
            return 0
        if draft.search is None or draft.search.is_cluttered():
            self.build_search()
        cdef uint64_t label = draft.search.choose(self.neighbours, count)
        if label == 0 and settings.strategy == "increment":
            raise Full(
                f"no label up to the search-limit of {settings.search_limit} fits vertex {show(vertex)}. "
                "Replay the graph into one with a higher limit or the strategy auto"
            )
        return label

    cdef int build_search(self) except -1:
        cdef Draft draft = self.draft
        if draft.max_label > self.settings.search_limit:
            raise InvalidLabelling(f"label {draft.max_label} is above the search-limit")
        draft.search = None
        cdef Search search = Search(self.settings.search_limit, self.settings.isolates == "unique")
        for label in draft.base.searched_labels() + list(draft.searched):
            if draft.is_held(label):
                search.add_vertex(label)
            else:
                search.reserve(label)
        for isolate in [*draft.base.isolates, *draft.added()]:
            if draft.is_isolate(isolate):
                search.add_isolate(isolate)
        draft.search = search
        return 0
