"""A short record for each of some slots, in memory that follows the records and not the slots.

Slots come in pages of 64, and pages in books of 64. A page keeps its records side by side, all as wide as its
widest, and finds one by counting bits. An empty book is freed. A lookup costs one cache miss, as in an array.
"""

cimport cython
from libc.stdlib cimport free
from libc.string cimport memmove, memset

from sumlabel._kernel.machine cimport bytes_for, lowest_bit, resized, store, with_room


@cython.final
cdef class Column:
    def __dealloc__(self):
        self.clear()
        free(self.books)

    cdef uint8_t* put(self, size_t slot, size_t size) except NULL:
        """The record of a slot, filled with zeros. It has at least `size` bytes."""
        cdef Page* page = self.page(slot)
        cdef uint8_t* record
        if page == NULL:
            page = open_page(self, slot)
        cdef bint is_new = not page.present >> slot % PAGE & 1
        if size > page.width or page.count + is_new > page.room:
            reshape(page, max(size, page.width), page.room if page.count < page.room else 2 * page.count + 4)
        record = record_in(page, slot)
        if is_new:
            if page.present >> slot % PAGE:
                memmove(record + page.width, record, page.records + page.count * page.width - record)
            page.present |= <uint64_t> 1 << slot % PAGE
            page.count += 1
            self.books[slot // BOOK].count += 1
            self.count += 1
        memset(record, 0, page.width)
        return record

    cdef int set_number(self, size_t slot, uint64_t number) except -1:
        """Zero takes no record."""
        if number:
            store(self.put(slot, bytes_for(number)), bytes_for(number), number)
        else:
            self.remove(slot)
        return 0

    cdef int set_pointer(self, size_t slot, void* pointer) except -1:
        memcpy(self.put(slot, sizeof(void*)), &pointer, sizeof(void*))
        return 0

    cdef void remove(self, size_t slot) noexcept:
        if not self.has(slot):
            return
        cdef Page* page = self.page(slot)
        cdef uint8_t* record = record_in(page, slot)
        page.present ^= <uint64_t> 1 << slot % PAGE
        page.count -= 1
        memmove(record, record + page.width, page.records + page.count * page.width - record)
        if page.count == 0:
            free(page.records)
            memset(page, 0, sizeof(Page))
        elif 3 * page.count <= page.room and page.room * page.width > 64:
            try:
                reshape(page, page.width, page.count + 1)
            except MemoryError:
                pass
        self.count -= 1
        self.books[slot // BOOK].count -= 1
        if self.books[slot // BOOK].count == 0:
            free(self.books[slot // BOOK])
            self.books[slot // BOOK] = NULL

    cdef int64_t following(self, size_t slot) noexcept:
        """The first slot from this one on that has a record."""
        cdef uint64_t later
        while slot // BOOK < self.end_book:
            later = self.present(slot) >> slot % PAGE
            if later:
                return slot + lowest_bit(later)
            slot = (slot | (BOOK - 1 if self.page(slot) == NULL else PAGE - 1)) + 1
        return NOWHERE

    cdef void clear(self) noexcept:
        cdef size_t book, at
        for book in range(self.first_book, self.end_book):
            if self.books[book] != NULL:
                for at in range(PAGES):
                    if self.books[book].pages[at].records != NULL:
                        free(self.books[book].pages[at].records)
                free(self.books[book])
                self.books[book] = NULL
        self.count = self.first_book = self.end_book = 0

    cpdef Column copy(self):
        cdef Column copy = Column()
        cdef const Page* page
        cdef Page* twin
        cdef int64_t slot = self.following(0)
        while slot != NOWHERE:
            page, twin = self.page(slot), open_page(copy, slot)
            reshape(twin, page.width, page.count)
            memcpy(twin.records, page.records, page.count * page.width)
            twin.present, twin.count = page.present, page.count
            copy.books[slot // BOOK].count += page.count
            slot = self.following((slot | PAGE - 1) + 1)
        copy.count = self.count
        return copy

    def numbers(self, size_t start, size_t stop):
        """The number of each of these slots, or an empty list if all are 0."""
        cdef int64_t first = self.following(start)
        cdef size_t slot
        return [] if first == NOWHERE or first >= stop else [self.number(slot) for slot in range(start, stop)]


cdef Page* open_page(Column column, size_t slot) except NULL:
    cdef size_t book = slot // BOOK, room = column.book_room
    if book >= room:
        column.books = <Book**> with_room(column.books, &column.book_room, book + 1, sizeof(Book*))
        memset(column.books + room, 0, (column.book_room - room) * sizeof(Book*))
    if column.books[book] == NULL:
        column.books[book] = <Book*> memset(resized(NULL, sizeof(Book)), 0, sizeof(Book))
        column.first_book = min(column.first_book, book) if column.end_book else book
        column.end_book = max(column.end_book, book + 1)
    return column.page(slot)


cdef int reshape(Page* page, size_t width, size_t room) except -1:
    """Move the records to a new block. One that shrank where it is would pin the hole beside it."""
    cdef size_t at
    room = min(room, <size_t> PAGE)
    cdef uint8_t* records = <uint8_t*> resized(NULL, room * width)
    if width != page.width:
        memset(records, 0, page.count * width)
        for at in range(page.count):
            memcpy(records + at * width, page.records + at * page.width, page.width)
    elif page.count:
        memcpy(records, page.records, page.count * width)
    free(page.records)
    page.records, page.width, page.room = records, width, room
    return 0
