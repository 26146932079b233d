"""A stamp for each vertex and edge, in about 16 bytes, with a journal that can be logged or undone.

It is a hash table with linear probing, in shards, so that growing it holds nobody up for long.
"""

cimport cython
from libc.stdint cimport UINT32_MAX, uint8_t
from libc.stdlib cimport calloc, free

from sumlabel._kernel.machine cimport prefetch
from sumlabel._kernel.words cimport append, as_array, empty

import secrets

from sumlabel._kernel.turns import take_turns

UNDATED = UINT32_MAX

cdef enum:
    ENTRY = 12  # Bytes: the two slots and the stamp, each little-endian
    A_TURN = 1 << 15


@cython.final
cdef class Stamps:
    def __cinit__(self):
        self.multiplier, self.oldest = secrets.randbits(64) | 1, UINT32_MAX

    def __dealloc__(self):
        for at in range(SHARDS):
            free(self.shards[at].cells)
        free(self.journal.items)

    cdef void expect(self, uint64_t key) noexcept:
        cdef Shard* shard = &self.shards[hash_of(key, self.multiplier) >> 56]
        prefetch(shard.cells + self.home(shard, key))

    cpdef uint32_t get(self, uint64_t key) noexcept:
        cdef Shard* shard
        cdef Cell* cell = self.seek(key, &shard)
        return 0 if cell == NULL else cell.stamp

    cdef uint32_t put(self, uint64_t key, uint32_t stamp) except? 0:
        """`exchange`, with an entry in the journal."""
        cdef uint32_t old = self.exchange(key, stamp)
        if old != stamp:
            append(&self.journal, key)
            append(&self.journal, <uint64_t> stamp << 32 | old)
        return old

    cdef int renew(self, uint64_t key, uint32_t stamp) except -1:
        if self.get(key) < stamp:
            self.put(key, stamp)
        return 0

    def before(self, uint32_t cutoff):
        """The keys of the edges, and those of the vertices, whose stamps are below this."""
        cdef Words edges = Words(NULL, 0, 0), vertices = Words(NULL, 0, 0)
        cdef uint32_t oldest = UINT32_MAX
        cdef Cell cell
        cdef size_t at, each
        try:
            for at in range(SHARDS):
                for each in range(self.shards[at].length):
                    cell = self.shards[at].cells[each]
                    if cell.stamp >= cutoff:
                        oldest = min(oldest, cell.stamp)
                    elif cell.stamp:
                        append(&vertices if cell.later == cell.earlier else &edges, key_of(cell.later, cell.earlier))
                if self.shards[at].length > 256:
                    take_turns()
            self.oldest = oldest
            return as_array(&edges), as_array(&vertices)
        finally:
            free(edges.items)
            free(vertices.items)

    def date(self, uint32_t stamp):
        """Give this stamp to all that is undated."""
        cdef Cell cell
        cdef size_t at, each
        for at in range(SHARDS):
            for each in range(self.shards[at].length):
                cell = self.shards[at].cells[each]
                if cell.stamp == UINT32_MAX:
                    self.put(key_of(cell.later, cell.earlier), stamp)
            take_turns()

    # The journal

    def news(self):
        """What it holds, as parts for `take`."""
        cdef size_t start, at, count
        cdef const uint64_t* steps
        cdef bytearray part
        parts = []
        for start in range(0, self.journal.count // 2, A_TURN):
            count, steps = min(self.journal.count // 2 - start, <size_t> A_TURN), self.journal.items + 2 * start
            part = bytearray(ENTRY * count)
            for at in range(count):
                write_entry(<uint8_t*> part + ENTRY * at, steps[2 * at], steps[2 * at + 1] >> 32)
            parts.append(bytes(part))
            take_turns()
        return parts

    def settle(self):
        empty(&self.journal)

    def undo(self):
        while self.journal.count:
            self.journal.count -= 2
            self.exchange(self.journal.items[self.journal.count], <uint32_t> self.journal.items[self.journal.count + 1])

    def whole(self):
        """All entries, as parts for `take`."""
        cdef Cell cell
        cdef size_t at, each, count
        cdef bytearray part
        parts = []
        for at in range(SHARDS):
            part, count = bytearray(ENTRY * <size_t> self.shards[at].count), 0
            for each in range(self.shards[at].length):
                cell = self.shards[at].cells[each]
                if cell.stamp:
                    write_entry(<uint8_t*> part + ENTRY * count, key_of(cell.later, cell.earlier), cell.stamp)
                    count += 1
            if count:
                parts.append(bytes(part))
            take_turns()
        return parts

    def take(self, bytes part not None):
        cdef const uint8_t* entry = part
        for _ in range(len(part) // ENTRY):
            self.exchange(key_of(read_word(entry), read_word(entry + 4)), read_word(entry + 8))
            entry += ENTRY

    # The table

    cdef size_t home(self, const Shard* shard, uint64_t key) noexcept:
        return (hash_of(key, self.multiplier) >> 24 & UINT32_MAX) * shard.length >> 32

    cdef Cell* seek(self, uint64_t key, Shard** found) noexcept:
        """The key's cell, or the empty one that it would get. NULL in a shard that has no cells."""
        cdef Shard* shard = &self.shards[hash_of(key, self.multiplier) >> 56]
        cdef size_t at = self.home(shard, key)
        found[0] = shard
        if not shard.length:
            return NULL
        while shard.cells[at].stamp and key_of(shard.cells[at].later, shard.cells[at].earlier) != key:
            at = at + 1 if at + 1 < shard.length else 0
        return shard.cells + at

    cdef uint32_t exchange(self, uint64_t key, uint32_t stamp) except? 0:
        """Set a key's stamp, or with 0 remove it, and return the one that it had."""
        cdef Shard* shard
        cdef Cell* cell = self.seek(key, &shard)
        cdef uint32_t old = 0 if cell == NULL else cell.stamp
        if stamp:
            if not old and 7 * (<uint64_t> shard.count + 1) > 6 * <uint64_t> shard.length:
                self.resize(shard)
                cell = self.seek(key, &shard)
            cell[0] = Cell(key >> 32, <uint32_t> key, stamp)
            shard.count += not old
            self.oldest = min(self.oldest, stamp)
        elif old:
            self.vacate(shard, cell - shard.cells)
            if shard.length > 64 and shard.count < shard.length // 4:
                self.resize(shard)
        self.undated += (stamp == UINT32_MAX) - (old == UINT32_MAX)
        return old

    cdef void vacate(self, Shard* shard, size_t hole) noexcept:
        """Each later cell of the run moves back into the hole, unless that lies before its home."""
        cdef size_t home, at = hole
        while True:
            at = at + 1 if at + 1 < shard.length else 0
            if not shard.cells[at].stamp:
                break
            home = self.home(shard, key_of(shard.cells[at].later, shard.cells[at].earlier))
            if (home <= hole or home > at) if hole < at else (home <= hole and home > at):
                shard.cells[hole], hole = shard.cells[at], at
        shard.cells[hole].stamp = 0
        shard.count -= 1

    cdef int resize(self, Shard* shard) except -1:
        cdef Shard old = shard[0]
        cdef size_t at, length = <size_t> shard.count + shard.count // 2 + 8
        cdef Cell* cells = <Cell*> calloc(length, sizeof(Cell))
        if cells == NULL:
            raise MemoryError
        shard.cells, shard.length = cells, length
        for at in range(old.length):
            if old.cells[at].stamp:
                self.seek(key_of(old.cells[at].later, old.cells[at].earlier), &shard)[0] = old.cells[at]
        free(old.cells)
        return 0


cdef inline uint64_t hash_of(uint64_t key, uint64_t multiplier) noexcept:
    key *= multiplier
    return (key ^ key >> 32) * multiplier


cdef inline void write_entry(uint8_t* entry, uint64_t key, uint32_t stamp) noexcept:
    cdef int at
    for at in range(4):
        entry[at], entry[4 + at], entry[8 + at] = key >> 32 + 8 * at, key >> 8 * at, stamp >> 8 * at


cdef inline uint32_t read_word(const uint8_t* start) noexcept:
    return start[0] | start[1] << 8 | start[2] << 16 | <uint32_t> start[3] << 24
