cimport cython
from cpython cimport array
from libc.stdint cimport uint64_t

from sumlabel._kernel.ids cimport Ids, Key
from sumlabel._kernel.labels cimport Labels
from sumlabel._kernel.search cimport Search
from sumlabel._kernel.sidon cimport Sidon
from sumlabel._kernel.table cimport IntSet


@cython.final
cdef class Draft:
    cdef object labelling
    cdef Labels base
    cdef Ids ids  # The slots that follow those of the base
    cdef uint64_t* labels
    cdef size_t label_room
    cdef IntSet searched, retired  # Labels: the new ones from the search, and all that were retired
    cdef IntSet indexed, dropped  # Isolates: those that come, unless still queued, and those that go
    cdef uint64_t* queued
    cdef size_t queued_count, queued_room
    cdef Search search  # Kept in step, if there is one

    cdef Sidon sidon
    cdef size_t searched_count
    cdef readonly object continuation
    cdef readonly uint64_t seq, max_label
    cdef public uint64_t edges

    cdef readonly list changes
    cdef object change  # The one being written, if any
    cdef list new_vertices, new_labels
    cdef array.array new_isolates

    cdef inline size_t slot_count(self) noexcept:
        return self.base.ids.count + self.ids.count

    cdef inline uint64_t label_at(self, size_t slot) noexcept:
        return self.base.label_at(slot) if slot < self.base.ids.count else self.labels[slot - self.base.ids.count]

    cdef uint64_t find(self, const Key* key) noexcept
    cdef bint is_held(self, uint64_t label) noexcept
    cpdef bint is_isolate(self, uint64_t total) except -1
    cdef IntSet added(self)

    cdef object writing(self)
    cdef int issue(self, object vertex, const Key* key, uint64_t label) except -1
    cpdef int add_isolate(self, uint64_t total) except -1
    cdef int add_new_isolate(self, uint64_t total) except -1
    cdef int switch(self, object continuation) except -1
