"""For each slot, a sorted set of other slots.

Sixteen slots share one block, a *group*, in which their sets stand end to end, with as few bytes for an entry
as the group's largest needs. So a vertex costs about three bytes, and so does each end of an edge. A set that
outgrows its group becomes a *hub*: a sorted list of chunks, in which a change moves one chunk at most.
"""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memmove, memset

from sumlabel._kernel.column cimport NOWHERE
from sumlabel._kernel.machine cimport bytes_for, load, prefetch, refit, resized, rounded, store
from sumlabel._kernel.words cimport append

cdef enum:
    GROUP = 16
    MOST_IN_GROUP = 96  # For one slot
    MOST_IN_CHUNK = 256
    CHUNK_WIDTH = 4

cdef struct Group:
    uint8_t counts[GROUP]
    uint8_t width
    uint8_t entries[1]

cdef struct Chunk:
    uint8_t* entries
    uint32_t count
    uint32_t floor  # The entries of earlier chunks are below it, and its own are not.

cdef struct Hub:
    size_t count, chunk_count
    Chunk chunks[1]


@cython.final
@cython.no_gc
cdef class Neighbours:
    def __cinit__(self):
        self.groups, self.hubs = Column(), Column()

    def __dealloc__(self):
        cdef Hub* hub
        cdef size_t at
        cdef int64_t slot = self.groups.following(0)
        while slot != NOWHERE:
            free(self.groups.pointer(slot))
            slot = self.groups.following(slot + 1)
        slot = self.hubs.following(0)
        while slot != NOWHERE:
            hub = <Hub*> self.hubs.pointer(slot)
            for at in range(hub.chunk_count):
                free(hub.chunks[at].entries)
            free(hub)
            slot = self.hubs.following(slot + 1)

    cdef void expect(self, size_t slot) noexcept:
        cdef const char* group = <const char*> self.groups.pointer(slot // GROUP)
        cdef size_t line
        for line in range(5 if group != NULL else 0):
            prefetch(group + 64 * line)

    cdef int link(self, size_t one, size_t other) except -1:
        """Put each in the other's set, unless it is there."""
        self.count += insert(self, one, other) + insert(self, other, one)
        return 0

    cdef int unlink(self, size_t one, size_t other) except -1:
        self.count -= delete(self, one, other) + delete(self, other, one)
        return 0

    cdef size_t degree(self, size_t slot) noexcept:
        cdef const Group* group = <Group*> self.groups.pointer(slot // GROUP)
        if group != NULL and group.counts[slot % GROUP]:
            return group.counts[slot % GROUP]
        return (<Hub*> self.hubs.pointer(slot)).count if self.hubs.has(slot) else 0

    cdef int gather(self, size_t slot, size_t start, size_t most, Words* found) except -1:
        """Append the first `most` of a set's entries from `start` on."""
        cdef Group* group = <Group*> self.groups.pointer(slot // GROUP)
        cdef const Hub* hub
        cdef size_t at
        if group != NULL and group.counts[slot % GROUP]:
            take(set_in(group, slot % GROUP), group.counts[slot % GROUP], group.width, start, &most, found)
        elif self.hubs.has(slot):
            hub = <Hub*> self.hubs.pointer(slot)
            at = chunk_for(hub, start)
            while most and at < hub.chunk_count:
                take(hub.chunks[at].entries, hub.chunks[at].count, CHUNK_WIDTH, start, &most, found)
                at += 1
        return 0


# Sorted entries of one width

cdef inline size_t rank(const uint8_t* entries, size_t count, size_t width, size_t entry) noexcept:
    """How many are less than this one."""
    cdef size_t half, low = 0
    while count:
        half = count // 2
        if load(entries + (low + half) * width, width) < entry:
            low, count = low + half + 1, count - half - 1
        else:
            count = half
    return low


cdef inline int take(
    const uint8_t* entries, size_t count, size_t width, size_t start, size_t* most, Words* found
) except -1:
    cdef size_t at = rank(entries, count, width, start) if start else 0
    while most[0] and at < count:
        append(found, load(entries + at * width, width))
        at, most[0] = at + 1, most[0] - 1
    return 0


# Groups

cdef inline uint8_t* set_in(Group* group, size_t place) noexcept:
    """Where the set at this place starts. At GROUP, the block ends."""
    cdef uint64_t[2] halves
    cdef uint64_t sums = 0
    cdef size_t half
    memcpy(halves, group.counts, GROUP)
    for half in range(2):
        halves[half] &= BEFORE[place][half]
    sums = halves[0] + halves[1]  # No count is above 127, so no byte overflows.
    sums = (sums & 0x00FF00FF00FF00FFULL) + (sums >> 8 & 0x00FF00FF00FF00FFULL)
    return group.entries + (sums * 0x0001000100010001ULL >> 48) * group.width


cdef uint64_t[GROUP + 1][2] BEFORE  # For each place, a mask of the counts before it
for _place in range(GROUP + 1):
    memset(BEFORE[_place], 0xFF, _place)


cdef inline size_t size_of(Group* group) noexcept:
    return set_in(group, GROUP) - <uint8_t*> group


cdef int insert(Neighbours sets, size_t slot, size_t entry) except -1:
    """Put an entry in a set, and say whether it is new."""
    cdef Group* group = <Group*> sets.groups.pointer(slot // GROUP)
    cdef size_t place = slot % GROUP, count = 0 if group == NULL else group.counts[place]
    if count == MOST_IN_GROUP:
        make_hub(sets, slot, group)
    if count == MOST_IN_GROUP or count == 0 and sets.hubs.has(slot):
        return insert_in_hub(sets, slot, entry)
    if group == NULL or bytes_for(entry) > group.width:
        group = widen(sets, slot, group, max(bytes_for(entry), 1))
    cdef size_t width = group.width, size = size_of(group)
    cdef uint8_t* entries = set_in(group, place)
    cdef size_t before = rank(entries, count, width, entry)
    if before < count and load(entries + before * width, width) == entry:
        return False
    cdef size_t offset = entries + before * width - <uint8_t*> group
    cdef uint8_t* block = <uint8_t*> refit(group, size, size + width)
    memmove(block + offset + width, block + offset, size - offset)
    store(block + offset, width, entry)
    (<Group*> block).counts[place] += 1
    if block != <uint8_t*> group:
        sets.groups.set_pointer(slot // GROUP, block)
    return True


cdef int delete(Neighbours sets, size_t slot, size_t entry) except -1:
    """Take an entry from a set, and say whether it was there."""
    cdef Group* group = <Group*> sets.groups.pointer(slot // GROUP)
    cdef size_t count = 0 if group == NULL else group.counts[slot % GROUP]
    if count == 0:
        return sets.hubs.has(slot) and delete_in_hub(sets, slot, entry)
    cdef uint8_t* entries = set_in(group, slot % GROUP)
    cdef size_t before = rank(entries, count, group.width, entry)
    if before == count or load(entries + before * group.width, group.width) != entry:
        return False
    cut(sets, slot, group, entries + before * group.width, 1)
    return True


cdef int cut(Neighbours sets, size_t slot, Group* group, uint8_t* first, size_t count) except -1:
    cdef size_t size = size_of(group), left = size - count * group.width
    memmove(first, first + count * group.width, <uint8_t*> group + left - first)
    group.counts[slot % GROUP] -= count
    if <uint8_t*> group + left == group.entries:
        free(group)
        sets.groups.remove(slot // GROUP)
    elif rounded(left) != rounded(size):
        sets.groups.set_pointer(slot // GROUP, refit(group, size, left))
    return 0


cdef Group* widen(Neighbours sets, size_t slot, Group* group, size_t width) except NULL:
    """Replace a group, which may be absent, by one with wider entries."""
    cdef size_t at, count = 0 if group == NULL else (set_in(group, GROUP) - group.entries) // group.width
    cdef Group* wide = <Group*> resized(NULL, rounded(sizeof(Group) - 1 + count * width))
    memset(wide.counts, 0, GROUP)
    wide.width = width
    if group != NULL:
        memcpy(wide.counts, group.counts, GROUP)
    for at in range(count):
        store(wide.entries + at * width, width, load(group.entries + at * group.width, group.width))
    sets.groups.set_pointer(slot // GROUP, wide)
    free(group)
    return wide


# Hubs

cdef int make_hub(Neighbours sets, size_t slot, Group* group) except -1:
    cdef uint8_t* entries = set_in(group, slot % GROUP)
    cdef size_t at, count = group.counts[slot % GROUP]
    cdef Hub* hub = <Hub*> resized(NULL, sizeof(Hub))
    hub.count, hub.chunk_count = count, 1
    hub.chunks[0] = Chunk(<uint8_t*> refit(NULL, 0, count * CHUNK_WIDTH), count, 0)
    for at in range(count):
        store(hub.chunks[0].entries + at * CHUNK_WIDTH, CHUNK_WIDTH, load(entries + at * group.width, group.width))
    sets.hubs.set_pointer(slot, hub)
    return cut(sets, slot, group, entries, count)


cdef inline size_t chunk_for(const Hub* hub, size_t entry) noexcept:
    cdef size_t half, low = 0, count = hub.chunk_count
    while count > 1:
        half = count // 2
        low += half if hub.chunks[low + half].floor <= entry else 0
        count -= half
    return low


cdef int insert_in_hub(Neighbours sets, size_t slot, size_t entry) except -1:
    cdef Hub* hub = <Hub*> sets.hubs.pointer(slot)
    cdef Chunk* chunk = hub.chunks + chunk_for(hub, entry)
    if chunk.count == MOST_IN_CHUNK:
        split(sets, slot, hub, chunk - hub.chunks)
        return insert_in_hub(sets, slot, entry)
    cdef size_t size = chunk.count * CHUNK_WIDTH
    cdef size_t offset = rank(chunk.entries, chunk.count, CHUNK_WIDTH, entry) * CHUNK_WIDTH
    if offset < size and load(chunk.entries + offset, CHUNK_WIDTH) == entry:
        return False
    chunk.entries = <uint8_t*> refit(chunk.entries, size, size + CHUNK_WIDTH)
    memmove(chunk.entries + offset + CHUNK_WIDTH, chunk.entries + offset, size - offset)
    store(chunk.entries + offset, CHUNK_WIDTH, entry)
    chunk.count += 1
    hub.count += 1
    return True


cdef int split(Neighbours sets, size_t slot, Hub* hub, size_t at) except -1:
    cdef size_t half = MOST_IN_CHUNK // 2, size = half * CHUNK_WIDTH
    hub = <Hub*> resized(hub, sizeof(Hub) + hub.chunk_count * sizeof(Chunk))
    sets.hubs.set_pointer(slot, hub)
    cdef Chunk* chunk = hub.chunks + at
    cdef uint8_t* upper = <uint8_t*> memcpy(refit(NULL, 0, size), chunk.entries + size, size)
    memmove(chunk + 1, chunk, (hub.chunk_count - at) * sizeof(Chunk))
    chunk[1] = Chunk(upper, half, load(upper, CHUNK_WIDTH))
    chunk.count = half
    hub.chunk_count += 1
    chunk.entries = <uint8_t*> refit(chunk.entries, 2 * size, size)
    return 0


cdef int delete_in_hub(Neighbours sets, size_t slot, size_t entry) except -1:
    cdef Hub* hub = <Hub*> sets.hubs.pointer(slot)
    cdef Chunk* chunk = hub.chunks + chunk_for(hub, entry)
    cdef size_t size = chunk.count * CHUNK_WIDTH
    cdef size_t offset = rank(chunk.entries, chunk.count, CHUNK_WIDTH, entry) * CHUNK_WIDTH
    if offset == size or load(chunk.entries + offset, CHUNK_WIDTH) != entry:
        return False
    memmove(chunk.entries + offset, chunk.entries + offset + CHUNK_WIDTH, size - offset - CHUNK_WIDTH)
    chunk.count -= 1
    hub.count -= 1
    if chunk.count:
        chunk.entries = <uint8_t*> refit(chunk.entries, size, size - CHUNK_WIDTH)
        return True
    free(chunk.entries)
    hub.chunk_count -= 1
    memmove(chunk, chunk + 1, (hub.chunks + hub.chunk_count - chunk) * sizeof(Chunk))
    if hub.count == 0:
        free(hub)
        sets.hubs.remove(slot)
    return True
