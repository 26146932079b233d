cimport cython
from libc.stdint cimport uint64_t

from sumlabel._kernel.draft cimport Draft
from sumlabel._kernel.ids cimport Key
from sumlabel._kernel.words cimport Words


@cython.final
cdef class Arrivals:
    cdef Draft draft
    cdef object settings
    cdef Words neighbours
    cdef uint64_t reach  # The largest label that the search's tables cover

    cdef uint64_t arrive(self, object vertex, const Key* key) except 0
    cpdef int require_labels(self, object vertex, size_t count) except -1
    cpdef bint is_budget_spent(self) except -1
    cdef uint64_t search(self, object vertex) except? 0
    cdef int build_search(self) except -1
