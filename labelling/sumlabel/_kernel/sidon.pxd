# The arithmetic of the Sidon continuation. continuation.py explains it and its letters.

from libc.stdint cimport uint64_t


cdef struct Sidon:
    uint64_t prime  # p, or 0 before the switch
    uint64_t shift  # c
    uint64_t step  # M


cdef inline Sidon sidon_of(uint64_t prime, uint64_t floor) noexcept nogil:
    cdef Sidon sidon
    sidon.prime, sidon.shift, sidon.step = prime, prime + floor, 3 * prime + floor
    return sidon


cdef inline uint64_t sidon_label(const Sidon* sidon, uint64_t rank) noexcept nogil:
    """The label with this rank, which is k."""
    return 4 * (sidon.step * rank + sidon.shift + rank * rank % sidon.prime) + 1


cdef inline uint64_t sidon_rank(const Sidon* sidon, uint64_t label) noexcept nogil:
    """The rank of a label, or 0 if it is not one of the continuation's."""
    cdef uint64_t rank = (label >> 2) // sidon.step
    return rank if rank <= sidon.prime and sidon_label(sidon, rank) == label else 0


cdef inline uint64_t sidon_larger_rank(const Sidon* sidon, uint64_t isolate) noexcept nogil:
    """The rank of the larger of the two labels with this sum, or 0 if the search issued both.

    The answer means nothing for a number that is no sum of two labels, so check what it leads to.
    """
    cdef uint64_t total = isolate >> 2, prime = sidon.prime
    cdef uint64_t ranks = total // sidon.step, rest = total % sidon.step, difference
    if ranks == 0 or rest < 2 * sidon.shift and rest >= sidon.shift:
        return ranks
    ranks, rest = (total - 2 * sidon.shift) // sidon.step, (total - 2 * sidon.shift) % sidon.step
    # The difference of the ranks is a root of 2R - K*K. Of the two roots, it has the parity of their sum.
    difference = power((2 * rest + prime - ranks * ranks % prime) % prime, (prime + 1) // 4, prime)
    if (difference ^ ranks) & 1:
        difference = prime - difference
    return (ranks + difference) // 2


cdef inline uint64_t power(uint64_t base, uint64_t exponent, uint64_t prime) noexcept nogil:
    cdef uint64_t result = 1
    while exponent:
        if exponent & 1:
            result = result * base % prime
        base = base * base % prime
        exponent >>= 1
    return result
