cimport cython
from libc.stdint cimport uint32_t, uint64_t

from sumlabel._kernel.words cimport Words


cdef enum:
    SHARDS = 256

cdef struct Cell:
    uint32_t later, earlier
    uint32_t stamp  # 0 in an empty cell

cdef struct Shard:
    Cell* cells
    uint32_t length, count


cdef inline uint64_t key_of(uint64_t one, uint64_t other) noexcept nogil:
    """An edge is known by the slots of its ends, and a vertex by its slot twice."""
    return max(one, other) << 32 | min(one, other)


@cython.final
cdef class Stamps:
    cdef Shard shards[SHARDS]
    cdef uint64_t multiplier
    cdef Words journal  # For each step its key, and then the new stamp above the old one
    cdef readonly size_t undated
    cdef public uint32_t oldest  # No stamp is below this, but those that `before` has handed out.

    cdef Cell* seek(self, uint64_t key, Shard** shard) noexcept
    cdef void expect(self, uint64_t key) noexcept
    cpdef uint32_t get(self, uint64_t key) noexcept
    cdef uint32_t put(self, uint64_t key, uint32_t stamp) except? 0
    cdef uint32_t exchange(self, uint64_t key, uint32_t stamp) except? 0
    cdef int renew(self, uint64_t key, uint32_t stamp) except -1
    cdef int resize(self, Shard* shard) except -1
    cdef void vacate(self, Shard* shard, size_t hole) noexcept
    cdef size_t home(self, const Shard* shard, uint64_t key) noexcept
