"""The hash table that finds ids and searched labels, and the set of integers made of it.

The table holds 64-bit codes, sorted, each at its home cell or pushed along behind it (Amble and Knuth,
"Ordered hash tables"). A miss stops at the first larger code, so it stays short in a table that is 88% full,
and growing is two sequential passes. The table is cut into shards that grow by a fifth, each at its own
moment, so it takes about 10 bytes a code at every size and no insertion moves more than one shard.
A shard that is down to a third full is halved.
"""

cimport cython
from libc.stdint cimport UINT64_MAX
from libc.string cimport memset

from sumlabel._kernel.machine cimport free_block, grow_block

import secrets

cdef uint64_t EMPTY = UINT64_MAX
cdef uint64_t[WINDOW] no_cells  # Shared by all shards that have no cells of their own
memset(no_cells, 0xFF, sizeof(no_cells))
cdef double MOST_LOAD = 0.88
cdef double LEAST_LOAD = 0.33
cdef double GROWTH = 1.2

# It is secret, so that no stream of ids can be made to pile up in one place.
MULTIPLIER = secrets.randbits(64) | 1
cdef uint64_t INVERSE = pow(MULTIPLIER, -1, 2**64)


cdef void table_init(Table* table) noexcept:
    cdef int index
    for index in range(SHARDS):
        table.shards[index] = Shard(&no_cells[0], 0, WINDOW, 0)
    table.count = 0


cdef void table_free(Table* table) noexcept:
    cdef int index
    for index in range(SHARDS):
        release(&table.shards[index])


cdef void table_clear(Table* table) noexcept:
    """Small shards keep their cells, since a table that is cleared is soon filled again."""
    cdef int index
    cdef Shard* shard
    for index in range(SHARDS if table.count else 0):
        shard = &table.shards[index]
        if shard.homes > 128:
            release(shard)
        elif shard.count:
            memset(shard.cells, 0xFF, shard.length * sizeof(uint64_t))
            shard.count = 0
    table.count = 0


cdef void release(Shard* shard) noexcept:
    if shard.homes:
        free_block(shard.cells, shard.length * sizeof(uint64_t))
        shard[0] = Shard(&no_cells[0], 0, WINDOW, 0)


cdef bint table_add(Table* table, uint64_t code) except -1:
    """Add `code`, and say whether it is new."""
    cdef Shard* shard = &table.shards[code >> 56]
    cdef uint64_t* cell = table_seek(table, code)
    if cell[0] == code:
        return False
    if shard.count >= MOST_LOAD * shard.homes or shard.cells[shard.length - WINDOW - 1] != EMPTY:
        grow(shard, code >> 56)
        return table_add(table, code)
    while code != EMPTY:
        cell[0], code = code, cell[0]
        cell += 1
    shard.count += 1
    table.count += 1
    return True


cdef bint table_discard(Table* table, uint64_t code) noexcept:
    """Remove `code`, and say whether it was there."""
    cdef Shard* shard = &table.shards[code >> 56]
    cdef uint64_t* cell = table_seek(table, code)
    if cell[0] != code:
        return False
    while cell[1] != EMPTY and shard.cells + home_in(shard, cell[1]) <= cell:
        cell[0] = cell[1]
        cell += 1
    cell[0] = EMPTY
    shard.count -= 1
    table.count -= 1
    if shard.homes > 128 and shard.count < LEAST_LOAD * shard.homes:
        shrink(shard)
    return True


cdef void shrink(Shard* shard) noexcept:
    """Move to a block of half the size. Without memory for it, the shard stays as it is."""
    cdef Shard small = Shard(NULL, max(shard.homes // 2, 128), 0, shard.count)
    cdef size_t at, following = 0
    for at in range(shard.length):
        if shard.cells[at] != EMPTY:
            following = max(home_in(&small, shard.cells[at]), following) + 1
    small.length = max(following, small.homes) + 2 * WINDOW
    small.cells = <uint64_t*> grow_block(NULL, 0, small.length * sizeof(uint64_t))
    if small.cells == NULL:
        return
    memset(small.cells, 0xFF, small.length * sizeof(uint64_t))
    following = 0
    for at in range(shard.length):
        if shard.cells[at] != EMPTY:
            following = max(home_in(&small, shard.cells[at]), following) + 1
            small.cells[following - 1] = shard.cells[at]
    release(shard)
    shard[0] = small


cdef int grow(Shard* shard, int index) except -1:
    """Grow in place: gather the codes at the far end, and then put each back as near its new home as it can be."""
    cdef uint32_t homes = next_size(shard.homes, index)
    # No code moves further than the shard grows, so they all fit if the overflow cells are no fewer.
    cdef uint32_t length = homes + max(shard.length - shard.homes + 1, WINDOW + min(8 + homes // 8, 64))
    cdef size_t old_size = shard.length * sizeof(uint64_t) if shard.homes else 0
    cdef uint64_t* cells = <uint64_t*> grow_block(shard.cells if old_size else NULL, old_size, length * sizeof(uint64_t))
    cdef size_t at, place, first = length - 1, following = 0
    cdef uint64_t code
    if cells == NULL:
        raise MemoryError()
    for at in reversed(range(old_size // sizeof(uint64_t))):
        # There is no branch on empty cells, which would be mispredicted.
        code, cells[at] = cells[at], EMPTY
        cells[first] = code
        first -= code != EMPTY
    for at in range(old_size // sizeof(uint64_t), first + 1):
        cells[at] = EMPTY
    shard.cells, shard.homes, shard.length = cells, homes, length
    for at in range(first + 1, length):
        code, cells[at] = cells[at], EMPTY
        place = max(home_in(shard, code), following)
        cells[place] = code
        following = place + 1
    return 0


cdef uint32_t next_size(uint32_t homes, int index) noexcept:
    if homes < 128:
        return 4 * homes if homes else 8
    if homes == 128:  # From here on each shard has sizes of its own, so that they do not all grow at once.
        return 256 + index // 5
    return <uint32_t> (homes * GROWTH)


@cython.final
cdef class IntSet:
    """A set of positive 64-bit integers."""

    def __cinit__(self):
        table_init(&self.table)
        self.multiplier = MULTIPLIER

    def __dealloc__(self):
        table_free(&self.table)

    def __len__(self):
        return self.table.count

    def __contains__(self, uint64_t value):
        return self.has(value)

    cpdef bint add(self, uint64_t value) except -1:
        """Add `value`, and say whether it is new."""
        if value == 0:
            raise ValueError("the set holds positive integers")
        return table_add(&self.table, scramble(value, self.multiplier))

    cpdef bint discard(self, uint64_t value) noexcept:
        """Remove `value`, and say whether it was there."""
        return value != 0 and table_discard(&self.table, scramble(value, self.multiplier))

    cpdef void clear(self) noexcept:
        table_clear(&self.table)

    def __iter__(self):
        cdef const Shard* shard
        cdef size_t at
        members = []
        for index in range(SHARDS):
            shard = &self.table.shards[index]
            for at in range(shard.length):
                if shard.cells[at] != EMPTY:
                    members.append(~scramble(~shard.cells[at], INVERSE))
        return iter(members)
