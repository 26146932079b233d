# The arithmetic of the Sidon continuation. continuation.py explains it and its letters.

from libc.stdint cimport uint32_t, uint64_t


cdef enum:
    LANES = 32  # Isolates that are decoded side by side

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


cdef inline void sidon_larger_ranks(
    const Sidon* sidon, const uint64_t* isolates, size_t count, uint64_t* ranks
) noexcept nogil:
    """For up to LANES isolates, the rank of the larger of the two labels, or 0 if the search issued both.

    An answer means nothing for a number that is no sum of two labels, so check what it leads to.
    """
    cdef uint32_t[LANES] roots
    cdef size_t[LANES] places
    cdef uint64_t total, rest, difference, prime = sidon.prime
    cdef size_t at, lane, lanes = 0
    for at in range(count):
        total = isolates[at] >> 2
        ranks[at], rest = total // sidon.step, total % sidon.step
        if ranks[at] and not sidon.shift <= rest < 2 * sidon.shift:
            # Both labels are of the continuation. The difference of their ranks is a root of 2R - K*K.
            if rest < sidon.shift:
                ranks[at], rest = ranks[at] - 1, rest + sidon.step
            roots[lanes] = (2 * (rest - 2 * sidon.shift) + 4 * prime * prime - ranks[at] * ranks[at]) % prime
            places[lanes] = at
            lanes += 1
    take_roots(roots, lanes, prime)
    for lane in range(lanes):
        # Of the two roots, the difference is the one with the parity of the sum.
        at, difference = places[lane], roots[lane]
        ranks[at] = (ranks[at] + (prime - difference if (difference ^ ranks[at]) & 1 else difference)) // 2


cdef inline void take_roots(uint32_t* numbers, size_t count, uint32_t prime) noexcept nogil:
    """Raise each to the power (p + 1) / 4, in Montgomery's form, which needs no division."""
    cdef uint32_t[LANES] powers
    cdef uint32_t inverse = prime, exponent = (prime + 1) // 4
    cdef uint32_t one = (<uint64_t> 1 << 32) % prime, into_form = <uint64_t> one * one % prime
    cdef size_t at
    for at in range(4):  # Newton's method doubles the bits that are right.
        inverse *= 2 - prime * inverse
    for at in range(count):
        powers[at], numbers[at] = product(numbers[at], into_form, prime, inverse), 1
    while exponent:
        if exponent & 1:
            for at in range(count):
                numbers[at] = product(numbers[at], powers[at], prime, inverse)
        for at in range(count):
            powers[at] = product(powers[at], powers[at], prime, inverse)
        exponent >>= 1
    for at in range(count):
        numbers[at] -= prime if numbers[at] >= prime else 0


cdef inline uint32_t product(uint32_t one, uint32_t other, uint32_t prime, uint32_t inverse) noexcept nogil:
    """one * other / 2**32 mod p. Factors and result are below 2p."""
    cdef uint64_t whole = <uint64_t> one * other
    cdef uint32_t multiple = <uint32_t> whole * (0U - inverse)
    return (whole + <uint64_t> multiple * prime) >> 32
