# What the kernels need from the compiler and the allocator.

from libc.stdint cimport uint8_t, uint64_t
from libc.stdlib cimport realloc


cdef extern from * nogil:
    """
    /* Without the empty asm, GCC finds that a function which only prefetches does nothing, and drops its calls. */
    #define prefetch(address) do { __builtin_prefetch(address); __asm__ volatile(""); } while (0)
    """
    void prefetch(const void* address)
    int lowest_bit "__builtin_ctzll"(uint64_t word)
    int leading_zeros "__builtin_clzll"(uint64_t word)


cdef extern from * nogil:
    """
    #include <stdlib.h>
    #include <string.h>
    #include <sys/mman.h>

    #ifdef MADV_HUGEPAGE
    #define prefer_huge_pages(start, size) madvise(start, size, MADV_HUGEPAGE)
    #else
    #define prefer_huge_pages(start, size)
    #endif

    #ifdef __GLIBC__
    #include <malloc.h>
    #define return_free_memory() malloc_trim(0)
    #else
    #define return_free_memory()
    #endif

    /* Blocks that grow by small steps would leave the heap full of holes, so large ones get pages of their own. */
    #ifdef MREMAP_MAYMOVE
    #define MAPPED_FROM 4096
    static inline void free_block(void *block, size_t size) {
        if (size < MAPPED_FROM) free(block); else munmap(block, size);
    }
    static inline void *grow_block(void *block, size_t size, size_t new_size) {
        if (new_size < MAPPED_FROM) return realloc(block, new_size);
        void *grown = size < MAPPED_FROM
            ? mmap(NULL, new_size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)
            : mremap(block, size, new_size, MREMAP_MAYMOVE);
        if (grown == MAP_FAILED) return NULL;
        if (size && size < MAPPED_FROM) { memcpy(grown, block, size); free(block); }
        return grown;
    }
    #else
    #define free_block(block, size) free(block)
    #define grow_block(block, size, new_size) realloc(block, new_size)
    #endif
    """
    void prefer_huge_pages(void* start, size_t size)
    void return_free_memory()
    void free_block(void* block, size_t size)
    void* grow_block(void* block, size_t size, size_t new_size)


cdef inline void* with_room(void* items, size_t* room, size_t needed, size_t item_size) except NULL nogil:
    """Return `items`, moved if need be, with room for `needed` items. `room` is kept up to date.

    A large block is remapped and not copied, and its unused half takes no memory until it is written.
    """
    if needed <= room[0] and items != NULL:
        return items
    items = resized(items, (2 * <uint64_t> needed + 8) * item_size)
    room[0] = 2 * needed + 8
    return items


cdef inline void* resized(void* block, uint64_t size) except NULL nogil:
    block = realloc(block, size or 1) if size == <size_t> size else NULL
    if block == NULL:
        with gil:
            raise MemoryError()
    return block


cdef inline size_t rounded(size_t size) noexcept:
    """Blocks grow in steps, each of which fills what malloc hands out."""
    return ((size + 7) | 31) - 7


cdef inline void* refit(void* block, size_t size, size_t new_size) except NULL:
    return block if block != NULL and rounded(size) == rounded(new_size) else resized(block, rounded(new_size))


cdef inline size_t count_bits(uint64_t word) noexcept nogil:
    # The builtin is a library call unless the compiler may assume a recent processor.
    word -= word >> 1 & 0x5555555555555555ULL
    word = (word & 0x3333333333333333ULL) + (word >> 2 & 0x3333333333333333ULL)
    return ((word + (word >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL >> 56


cdef inline size_t bytes_for(uint64_t number) noexcept nogil:
    return 8 - leading_zeros(number) // 8 if number else 0


cdef inline uint64_t load(const uint8_t* start, size_t size) noexcept nogil:
    """A number from up to 8 bytes, the lowest first."""
    cdef uint64_t number = 0
    if size == 3:
        return start[0] | start[1] << 8 | start[2] << 16
    while size:
        size -= 1
        number = number << 8 | start[size]
    return number


cdef inline void store(uint8_t* start, size_t size, uint64_t number) noexcept nogil:
    cdef size_t at
    for at in range(size):
        start[at] = <uint8_t> number
        number >>= 8
