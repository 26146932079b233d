# What the kernels need from the compiler and the allocator.

from libc.stdint cimport uint64_t
from libc.stdlib cimport realloc


cdef extern from * nogil:
    """
    /* Without the empty asm, GCC finds that a function which only prefetches does nothing, and drops its calls. */
    #define prefetch(address) do { __builtin_prefetch(address); __asm__ volatile(""); } while (0)
    """
    void prefetch(const void* address)
    int lowest_bit "__builtin_ctzll"(uint64_t word)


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
    void free_block(void* block, size_t size)
    void* grow_block(void* block, size_t size, size_t new_size)


cdef inline void* with_room(void* items, size_t* room, size_t needed, size_t item_size) except NULL nogil:
    """Return `items`, moved if need be, with room for `needed` items. `room` is kept up to date.

    A large block is remapped and not copied, and its unused half takes no memory until it is written.
    """
    if needed <= room[0] and items != NULL:
        return items
    items = realloc(items, (2 * needed + 8) * item_size)
    if items == NULL:
        with gil:
            raise MemoryError()
    room[0] = 2 * needed + 8
    return items
