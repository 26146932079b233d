cimport cython
from libc.stdint cimport uint32_t, uint64_t

from sumlabel._kernel.machine cimport prefetch


cdef enum:
    SHARDS = 256
    WINDOW = 8  # Cells that a probe reads at once. A shard ends in this many empty ones.

cdef struct Shard:
    uint64_t* cells
    uint32_t homes   # The cells in which a probe can start. A few more follow, for the overflow.
    uint32_t length
    uint32_t count

cdef struct Table:
    Shard shards[SHARDS]
    uint64_t count


cdef void table_init(Table* table) noexcept
cdef void table_free(Table* table) noexcept
cdef void table_clear(Table* table) noexcept
cdef bint table_add(Table* table, uint64_t code) except -1
cdef bint table_discard(Table* table, uint64_t code) noexcept


cdef inline size_t home_in(const Shard* shard, uint64_t code) noexcept nogil:
    # The top 8 bits choose the shard and the next 24 the cell. The low 32 are free to carry a value.
    return (((code >> 32) & 0xFFFFFF) * shard.homes) >> 24


cdef inline uint64_t* table_home(const Table* table, uint64_t code) noexcept nogil:
    cdef const Shard* shard = &table.shards[code >> 56]
    return shard.cells + home_in(shard, code)


cdef inline uint64_t* table_seek(const Table* table, uint64_t code) noexcept nogil:
    """The first cell from the home of `code` on that is empty or holds at least `code`."""
    cdef uint64_t* cell = table_home(table, code)
    cdef size_t at, smaller = WINDOW
    # All smaller codes stand before all others, so they can be counted, with no branch to mispredict.
    while smaller == WINDOW:
        smaller = 0
        for at in range(WINDOW):
            smaller += cell[at] < code
        cell += smaller
    return cell


cdef inline void table_prefetch(const Table* table, uint64_t code) noexcept nogil:
    cdef uint64_t* cell = table_home(table, code)
    prefetch(cell)
    prefetch(cell + WINDOW)


cdef inline uint64_t scramble(uint64_t value, uint64_t multiplier) noexcept nogil:
    """A bijection for each odd multiplier. Only 0 gives the code of an empty cell."""
    value *= multiplier
    value ^= value >> 32
    return ~(value * multiplier)


@cython.final
cdef class IntSet:
    cdef Table table
    cdef uint64_t multiplier

    cdef inline bint has(self, uint64_t value) noexcept nogil:
        cdef uint64_t code = scramble(value, self.multiplier)
        return value != 0 and table_seek(&self.table, code)[0] == code

    cdef inline void expect(self, uint64_t value) noexcept nogil:
        table_prefetch(&self.table, scramble(value, self.multiplier))

    cpdef bint add(self, uint64_t value) except -1
    cpdef bint discard(self, uint64_t value) noexcept
    cpdef void clear(self) noexcept
