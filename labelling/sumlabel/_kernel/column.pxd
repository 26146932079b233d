cimport cython
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from sumlabel._kernel.machine cimport count_bits, load


cdef enum:
    NOWHERE = -1
    PAGE = 64  # Slots
    PAGES = 64  # In a book
    BOOK = PAGE * PAGES

cdef struct Page:
    uint64_t present  # A bit for each slot that has a record
    uint8_t* records  # Those records, with no gaps
    uint8_t width, count, room

cdef struct Book:
    Page pages[PAGES]
    size_t count


cdef inline uint8_t* record_in(const Page* page, size_t slot) noexcept nogil:
    cdef size_t place = slot % PAGE
    if page.count < PAGE:
        place = count_bits(page.present & ((<uint64_t> 1 << place) - 1))
    return page.records + place * page.width


@cython.final
cdef class Column:
    cdef Book** books
    cdef size_t book_room
    cdef size_t first_book, end_book  # All others are absent.
    cdef readonly size_t count

    cdef inline Page* page(self, size_t slot) noexcept nogil:
        if slot // BOOK >= self.end_book or self.books[slot // BOOK] == NULL:
            return NULL
        return &self.books[slot // BOOK].pages[slot % BOOK // PAGE]

    cdef inline uint64_t present(self, size_t slot) noexcept nogil:
        """The bits of the page in which this slot is."""
        cdef const Page* page = self.page(slot)
        return 0 if page == NULL else page.present

    cdef inline bint has(self, size_t slot) noexcept nogil:
        return self.present(slot) >> slot % PAGE & 1

    cdef inline uint8_t* record(self, size_t slot) noexcept nogil:
        cdef const Page* page = self.page(slot)
        return record_in(page, slot) if page != NULL and page.present >> slot % PAGE & 1 else NULL

    cdef inline uint64_t number(self, size_t slot) noexcept nogil:
        """The record as a number, or 0."""
        return load(record_in(self.page(slot), slot), self.page(slot).width) if self.has(slot) else 0

    cdef inline void* pointer(self, size_t slot) noexcept nogil:
        cdef void* pointer = NULL
        if self.has(slot):
            memcpy(&pointer, record_in(self.page(slot), slot), sizeof(void*))
        return pointer

    cdef uint8_t* put(self, size_t slot, size_t size) except NULL
    cdef int set_number(self, size_t slot, uint64_t number) except -1
    cdef int set_pointer(self, size_t slot, void* pointer) except -1
    cdef void remove(self, size_t slot) noexcept
    cdef int64_t following(self, size_t slot) noexcept
    cdef void clear(self) noexcept
    cpdef Column copy(self)
