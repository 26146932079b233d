"""Cutting an encoded array into runs of its items, with none of them decoded. A decoder has found it well-formed."""

from libc.stdint cimport uint8_t, uint64_t


def cut_array(const uint8_t[::1] data not None, bint is_json, size_t part_bytes):
    """The start, the end and the count of each part, or None for what is no array. A longer item stands alone."""
    cdef size_t end, start, at = 1, count = 0, size = len(data)
    if is_json and data[0] == c"[":
        size -= 1
        while at < size and data[at] <= c" ":
            at += 1
    elif not is_json and data[0] in (0xDC, 0xDD):
        at += 2 << (data[0] - 0xDC)
    elif is_json or data[0] >> 4 != 9:
        return None
    parts, start = [], at
    while at < size:
        end = end_in_json(&data[0], at, size) if is_json else end_in_msgpack(&data[0], at, size)
        if count and end - start > part_bytes:
            parts.append((start, at - is_json, count))
            start, count = at, 0
        at, count = end + is_json, count + 1
    return parts + [(start, size, count)] if count else parts


cdef size_t end_in_json(const uint8_t* data, size_t at, size_t size) noexcept:
    """Where the comma behind an item stands."""
    cdef size_t depth = 0
    while at < size and (depth or data[at] != c","):
        if data[at] == c'"':
            at += 1
            while at < size and data[at] != c'"':
                at += 1 + (data[at] == c"\\")
        else:
            depth += (data[at] == c"[" or data[at] == c"{") - (data[at] == c"]" or data[at] == c"}")
        at += 1
    return min(at, size)


# For the kinds from 0xC0 on: the bytes that give a length, and the fixed bytes that follow them.
cdef uint8_t[32] WIDTHS = [0, 0, 0, 0, 1, 2, 4, 1, 2, 4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 4, 2, 4, 2, 4]
cdef uint8_t[32] FIXED = [0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 4, 8, 1, 2, 4, 8, 1, 2, 4, 8, 2, 3, 5, 9, 17, 0, 0, 0, 0, 0, 0, 0]


cdef size_t end_in_msgpack(const uint8_t* data, uint64_t at, size_t size) noexcept:
    cdef uint64_t length, values = 1
    cdef uint8_t kind
    while values and at < size:
        kind, at, values, length = data[at], at + 1, values - 1, 0
        if 0x80 <= kind < 0xA0:
            values += (kind & 15) << (kind < 0x90)
        elif 0xA0 <= kind < 0xC0:
            at += kind & 31
        elif 0xC0 <= kind < 0xE0:
            for _ in range(min(<uint64_t> WIDTHS[kind - 0xC0], size - at)):
                length, at = length << 8 | data[at], at + 1
            if kind < 0xDC:
                at += length + FIXED[kind - 0xC0]
            else:
                values += length << (kind > 0xDD)
    return min(at, size)
