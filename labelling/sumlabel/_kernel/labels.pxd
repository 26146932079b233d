cimport cython
from libc.stdint cimport int64_t, uint64_t

from sumlabel._kernel.ids cimport Ids, Key
from sumlabel._kernel.sidon cimport Sidon, sidon_label
from sumlabel._kernel.table cimport IntSet, Table


@cython.final
cdef class Labels:
    cdef readonly Ids ids
    cdef readonly IntSet isolates
    cdef uint64_t* searched  # The labels of the first slots. Those of the continuation follow from their slot.
    cdef size_t searched_count, searched_room
    cdef Table searched_index  # Codes of the searched labels, each with its slot in the low 32 bits
    cdef Sidon sidon
    cdef readonly object continuation
    cdef readonly uint64_t max_label

    cdef inline uint64_t label_at(self, size_t slot) noexcept nogil:
        if slot < self.searched_count:
            return self.searched[slot]
        return sidon_label(&self.sidon, slot - self.searched_count + 1)

    cdef int64_t slot_of_label(self, uint64_t label) noexcept
    cdef bint is_held(self, uint64_t label) noexcept
    cdef int issue(self, const Key* key, uint64_t label) except -1
    cdef list partners(self, uint64_t label, IntSet isolates, size_t start, size_t stop)
