"""Vertex ids: what counts as one, and the flat table that holds them.

Each label that is issued takes the next *slot*, and the table says which vertex is in it. A slot is never
used again, so a vertex that gets a new label moves to a new slot. An integer id costs about 19 bytes.
"""

cimport cython
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.unicode cimport PyUnicode_AsUTF8AndSize, PyUnicode_DecodeUTF8, PyUnicode_FromObject
from libc.stdlib cimport free

from sumlabel._kernel.machine cimport with_room
from sumlabel._kernel.table cimport table_add, table_clear, table_discard, table_free, table_init

import reprlib

from sumlabel._kernel.table import MULTIPLIER
from sumlabel.errors import BadRequest

cdef uint64_t multiplier = MULTIPLIER
cdef Py_ssize_t MOST_BYTES = 1024

_brief = reprlib.Repr()
_brief.maxstring = 80


def show(vertex):
    """A vertex, or whatever was given in place of one, as messages name it: short, and with no control codes."""
    if vertex is None or isinstance(vertex, bool):
        return {None: "null", True: "true", False: "false"}[vertex]
    if isinstance(vertex, int) and vertex.bit_length() > 256:
        return "a very long integer"
    return _brief.repr(vertex)


def canonical(vertex):
    """The one form of an id: 7 for both 7 and "7". Raises BadRequest for what is not an id."""
    cdef Key key
    read_key(vertex, &key)
    return PyUnicode_FromObject(vertex) if key.form == TEXT else int(vertex)


cdef object not_an_id(object vertex, str reason):
    return BadRequest(f"{show(vertex)} is not a vertex id: {reason}")


cdef int read_key(object vertex, Key* key) except -1:
    cdef int overflow
    cdef long long number
    if type(vertex) is not int:
        if isinstance(vertex, str):
            return read_text(vertex, key)
        if isinstance(vertex, bool) or not hasattr(vertex, "__index__"):
            raise not_an_id(vertex, "an id is text or an integer")
        vertex = vertex.__index__()
    number = PyLong_AsLongLongAndOverflow(vertex, &overflow)
    if overflow:
        if not 0 < vertex <= UINT64_MAX:
            raise not_an_id(vertex, "an integer must fit in 64 bits, so send this one as text")
        number_key(vertex, NATURAL, multiplier, key)
    elif number < 0:
        number_key(-<uint64_t> number, NEGATIVE, multiplier, key)
    else:
        number_key(number, NATURAL, multiplier, key)
    return 0


cdef int read_text(object vertex, Key* key) except -1:
    cdef Py_ssize_t size
    try:
        key.text = PyUnicode_AsUTF8AndSize(vertex, &size)
    except UnicodeEncodeError:
        raise not_an_id(vertex, "it is not valid Unicode") from None
    if not 0 < size <= MOST_BYTES:
        raise not_an_id(vertex, f"text must take 1 to {MOST_BYTES} bytes, and this takes {size}")
    if not read_decimal(key.text, size, key):
        number_key(hash(vertex if type(vertex) is str else PyUnicode_FromObject(vertex)), TEXT, multiplier, key)
        key.number = size
    return 0


cdef bint read_decimal(const char* text, Py_ssize_t size, Key* key) noexcept:
    """Fill `key` if the text is exactly how a 64-bit integer is written."""
    cdef bint negative = text[0] == b"-"
    cdef uint64_t digit, magnitude = 0
    cdef uint64_t most = (<uint64_t> 1 << 63) if negative else UINT64_MAX
    cdef Py_ssize_t at
    if size == negative or (text[negative] == b"0" and size > 1):
        return False
    for at in range(negative, size):
        digit = <uint64_t> (text[at] - 48)
        if digit > 9 or magnitude > (most - digit) // 10:
            return False
        magnitude = 10 * magnitude + digit
    number_key(magnitude, (NEGATIVE if negative else NATURAL) | SPELT_OUT, multiplier, key)
    return True


@cython.final
cdef class Ids:
    """The vertex in each slot, and the slot of each vertex."""

    def __cinit__(self):
        table_init(&self.index)

    def __dealloc__(self):
        table_free(&self.index)
        free(self.entries)
        free(self.forms)
        free(self.texts)

    cdef void warm(self, const Key* keys, size_t count) noexcept nogil:
        """Fetch all that `find` will read for these keys, so that their cache misses overlap."""
        cdef size_t at
        cdef uint64_t cell
        for at in range(count):
            table_prefetch(&self.index, keys[at].code)
        for at in range(count):
            if not is_small(&keys[at]):
                cell = table_seek(&self.index, keys[at].code)[0]
                if cell != UINT64_MAX:
                    prefetch(self.entries + <uint32_t> cell)

    cdef int append(self, const Key* key) except -1:
        """Put a vertex, which must be in no slot, in the next one."""
        cdef size_t slot = self.count
        self.append_retired()
        if key.form == TEXT:
            self.texts = <char*> with_room(self.texts, &self.text_room, self.text_size + key.number, 1)
            memcpy(self.texts + self.text_size, key.text, key.number)
            self.entries[slot] = self.text_size << 16 | key.number
            self.text_size += key.number
        else:
            self.entries[slot] = key.number
        table_add(&self.index, key.code | slot)
        self.forms[slot] = key.form
        return 0

    cdef int append_retired(self) except -1:
        self.entries = <uint64_t*> with_room(self.entries, &self.entry_room, self.count + 1, sizeof(uint64_t))
        self.forms = <uint8_t*> with_room(self.forms, &self.form_room, self.count + 1, 1)
        self.forms[self.count] = RETIRED
        self.count += 1
        return 0

    cdef int retire(self, const Key* key) except -1:
        """Empty a vertex's slot for good, and say whether it had one."""
        cdef int64_t slot = self.find(key)
        if slot == NOWHERE:
            return False
        self.forms[slot] = RETIRED
        return table_discard(&self.index, key.code | slot)

    cdef object vertex(self, size_t slot):
        """The id in a slot as it was first given, or None if the slot is retired."""
        cdef uint8_t form = self.forms[slot]
        cdef uint64_t entry = self.entries[slot]
        if form == RETIRED:
            return None
        if form == TEXT:
            return PyUnicode_DecodeUTF8(self.texts + (entry >> 16), entry & 0xFFFF, NULL)
        number = entry
        vertex = <object> number
        if form & TEXT == NEGATIVE:
            vertex = -vertex
        return str(vertex) if form & SPELT_OUT else vertex

    def holders(self, size_t start, size_t stop):
        """The vertex in each of these slots, or None where the label is retired."""
        return [self.vertex(slot) for slot in range(start, min(stop, self.count))]

    def copy_slots(self):
        """A copy that can list its holders. It has no index, which makes it a matter of three block copies."""
        cdef Ids copy = Ids()
        copy.entries = <uint64_t*> with_room(NULL, &copy.entry_room, self.count, sizeof(uint64_t))
        copy.forms = <uint8_t*> with_room(NULL, &copy.form_room, self.count, 1)
        copy.texts = <char*> with_room(NULL, &copy.text_room, self.text_size, 1)
        memcpy(copy.entries, self.entries, self.count * sizeof(uint64_t))
        memcpy(copy.forms, self.forms, self.count)
        memcpy(copy.texts, self.texts, self.text_size)
        copy.count, copy.text_size = self.count, self.text_size
        return copy

    cdef void clear(self) noexcept:
        table_clear(&self.index)
        self.count = self.text_size = 0
