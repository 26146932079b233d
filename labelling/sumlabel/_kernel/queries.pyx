"""Adjacency from the labels alone: add two labels, and look the sum up among the isolates."""

from libc.stdint cimport int64_t, uint8_t, uint64_t

from sumlabel._kernel.ids cimport NATURAL, NEGATIVE, NOWHERE, Key, number_key, read_key
from sumlabel._kernel.labels cimport Labels

from operator import index

from sumlabel._kernel.ids import show
from sumlabel.errors import BadRequest, UnknownLabel, UnknownVertex
from sumlabel._kernel.integer_rows import IntegerRows

cdef enum:
    RUN = 32  # Pairs whose cache misses are overlapped

cdef enum:
    UNKNOWN = 2  # The answer beside false and true


cdef class Queries:
    """The methods of a labelling that are worth compiling."""

    cdef public Labels _labels

    def __cinit__(self):
        self._labels = Labels()

    def __contains__(self, vertex):
        cdef Key key
        try:
            read_key(vertex, &key)
        except BadRequest:
            return False
        return self._labels.ids.find(&key) != NOWHERE

    def label(self, vertex):
        """The label of a vertex. Raises UnknownVertex."""
        cdef Key key
        read_key(vertex, &key)
        return label_of(self._labels, &key, vertex)

    def adjacent(self, u, v):
        """Whether two vertices are adjacent. No vertex is adjacent to itself. Raises UnknownVertex."""
        cdef Key[2] keys
        read_key(u, &keys[0])
        read_key(v, &keys[1])
        self._labels.ids.warm(keys, 2)
        cdef uint64_t one = label_of(self._labels, &keys[0], u), other = label_of(self._labels, &keys[1], v)
        return one != other and self._labels.isolates.has(one + other)

    def neighbours(self, vertex):
        """The neighbours of a vertex. This is a pass over all labels. Raises UnknownVertex."""
        return self._labels.neighbours(Queries.label(self, vertex), 0, self._labels.ids.count)

    def adjacent_labels(self, a, b):
        """Whether the vertices with these labels are adjacent. Raises UnknownLabel, for a retired label too."""
        cdef uint64_t one = held_label(self._labels, a), other = held_label(self._labels, b)
        return one != other and self._labels.isolates.has(one + other)

    def adjacent_many(self, pairs):
        """Answer for each pair, with None where an item is not two known vertices.

        A NumPy array of integers with two columns gives an array of booleans, and raises UnknownVertex.
        """
        if type(pairs) is IntegerRows:
            return answer_rows(self._labels, pairs)
        if getattr(getattr(pairs, "dtype", None), "kind", None) in ("i", "u"):
            return answer_array(self._labels, pairs)
        return answer_list(self._labels, pairs if type(pairs) is list else list(pairs))


cdef inline uint64_t label_of(Labels labels, const Key* key, object vertex) except 0:
    cdef int64_t slot = labels.ids.find(key)
    if slot == NOWHERE:
        raise unknown(vertex)
    return labels.label_at(slot)


cdef object unknown(object vertex):
    return UnknownVertex(f"vertex {show(vertex)} is not in the graph")


cdef uint64_t held_label(Labels labels, object label) except 0:
    if isinstance(label, bool) or not hasattr(label, "__index__"):
        raise BadRequest(f"{show(label)} is not a label: a label is an integer")
    label = index(label)
    if not (0 < label < 2**64 and labels.is_held(label)):
        raise UnknownLabel(f"no vertex has the label {show(label)}: it is retired, or was never issued")
    return label


cdef void answer_run(Labels labels, const Key* keys, size_t count, uint8_t* answers) noexcept:
    cdef uint64_t[RUN] sums
    cdef int64_t one, other
    cdef size_t at
    labels.ids.warm(keys, 2 * count)
    for at in range(count):
        one, other = labels.ids.find(&keys[2 * at]), labels.ids.find(&keys[2 * at + 1])
        answers[at] = UNKNOWN if one == NOWHERE or other == NOWHERE else 0
        sums[at] = 0 if answers[at] or one == other else labels.label_at(one) + labels.label_at(other)
        labels.isolates.expect(sums[at])
    for at in range(count):
        answers[at] |= labels.isolates.has(sums[at])


cdef list answer_list(Labels labels, list pairs):
    cdef Key[2 * RUN] keys
    cdef size_t[RUN] places
    cdef uint8_t[RUN] found
    cdef list answers = [None] * len(pairs)
    cdef list held = []  # Keys borrow their text, so ids that only an iterator owned must be kept.
    cdef size_t at, count, place = 0, total = len(pairs)
    while place < total:
        count = 0
        while count < RUN and place < total:
            places[count] = place
            count += read_pair(pairs[place], &keys[2 * count], held)
            place += 1
        answer_run(labels, keys, count, found)
        for at in range(count):
            if found[at] != UNKNOWN:
                answers[places[at]] = <bint> found[at]
    return answers


cdef bint read_pair(object pair, Key* keys, list held) except -1:
    if type(pair) is not list and type(pair) is not tuple:
        if isinstance(pair, (str, bytes, dict)) or not hasattr(pair, "__iter__"):
            return False
        pair = tuple(pair)
        held.append(pair)
    if len(pair) != 2:
        return False
    try:
        read_key(pair[0], &keys[0])
        read_key(pair[1], &keys[1])
    except BadRequest:
        return False
    return True


cdef list answer_rows(Labels labels, object rows):
    cdef bytearray found = bytearray(len(rows))
    cdef const uint64_t[::1] numbers = rows.numbers
    answer_numbers(labels, numbers[rows.starts[0] :], False, found)
    return [None if answer == UNKNOWN else answer == 1 for answer in found]


cdef object answer_array(Labels labels, object pairs):
    import numpy

    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise BadRequest(f"an array of pairs has two columns, and this one has the shape {pairs.shape}")
    cdef bint signed = pairs.dtype.kind == "i"
    cdef Key key
    flat = numpy.ascontiguousarray(pairs, numpy.int64 if signed else numpy.uint64).reshape(-1)
    answers = numpy.empty(len(pairs), numpy.uint8)
    answer_numbers(labels, flat.view(numpy.uint64), signed, answers)
    if len(pairs) and answers.max() == UNKNOWN:
        for vertex in pairs[answers.argmax()].tolist():
            read_key(vertex, &key)
            label_of(labels, &key, vertex)
    return answers.view(numpy.bool_)


cdef void answer_numbers(Labels labels, const uint64_t[::1] numbers, bint signed, uint8_t[::1] found) noexcept:
    cdef Key[2 * RUN] keys
    cdef size_t at, count, start = 0, total = len(found)
    cdef uint64_t number, multiplier = labels.isolates.multiplier
    while start < total:
        count = min(<size_t> RUN, total - start)
        for at in range(2 * count):
            number = numbers[2 * start + at]
            if signed and <int64_t> number < 0:
                number_key(-number, NEGATIVE, multiplier, &keys[at])
            else:
                number_key(number, NATURAL, multiplier, &keys[at])
        answer_run(labels, keys, count, &found[start])
        start += count
