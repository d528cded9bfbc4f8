# A sum of doubles with no rounding, after Kulisch: a fixed-point number that spans every exponent.
# Terms are never negative, and leave as they came. So no limb borrows, and with fewer than 2^31
# terms none need carry. What it reads depends on the terms that it holds, and on no others.

from libc.math cimport ldexp
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

cdef struct ExactSum:  # which starts as zeros
    int64_t limbs[66]  # of 32 bits each
    int first, end  # those that have been used

ctypedef ExactSum* ExactSumPtr


cdef inline void add_term(ExactSum* it, double term, int step) noexcept:
    # `step` is 1 as a term enters, and -1 as it leaves.
    cdef uint64_t bits
    if term <= 0:
        return
    memcpy(&bits, &term, 8)
    cdef int exponent = bits >> 52
    cdef uint64_t digits = bits << 12 >> 12 | <uint64_t>(exponent > 0) << 52
    cdef int place = exponent - (exponent > 0), at = place >> 5, shift = place & 31
    it.limbs[at] += step * <int64_t><uint32_t>(digits << shift)
    it.limbs[at + 1] += step * <int64_t><uint32_t>(digits >> (32 - shift))
    it.limbs[at + 2] += step * <int64_t>(digits >> 32 >> (32 - shift))
    it.first, it.end = min(it.first, at) if it.end else at, max(it.end, at + 3)


cdef inline double total_of(ExactSum* it) noexcept:
    cdef double total = 0
    cdef int at
    while it.end > it.first + 1 and not it.limbs[it.end - 1]:
        it.end -= 1
    for at in range(it.first, it.end):
        total = total / 4294967296.0 + it.limbs[at]
    return ldexp(total, 32 * (it.end - 1) - 1074)
