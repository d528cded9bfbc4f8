# What Python has no words for. A key is a score's bits, changed so that keys sort as scores do.

from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

cdef extern from *:
    """
    #if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    #define little_endian(word) __builtin_bswap64(word)
    #else
    #define little_endian(word) (word)
    #endif
    """
    uint64_t little_endian(uint64_t word)
    const uint64_t LAST_KEY "UINT64_MAX"
    const uint64_t SIGN "(UINT64_C(1) << 63)"
    void prefetch "__builtin_prefetch"(const void* address)
    int leading_zeros "__builtin_clzll"(uint64_t word)
    int trailing_zeros "__builtin_ctzll"(uint64_t word)


cdef inline uint64_t key_of(double score) noexcept:
    cdef uint64_t bits
    score += 0.0  # -0.0 becomes 0.0
    memcpy(&bits, &score, 8)
    return bits ^ (-(bits >> 63) | SIGN)


cdef inline double score_of(uint64_t key) noexcept:
    cdef double score
    key ^= ((key >> 63) - 1) | SIGN
    memcpy(&score, &key, 8)
    return score


cdef inline uint64_t load_word(const unsigned char* source) noexcept:
    cdef uint64_t word
    memcpy(&word, source, 8)
    return little_endian(word)


cdef inline void store_word(unsigned char* target, uint64_t word) noexcept:
    word = little_endian(word)
    memcpy(target, &word, 8)


cdef inline uint64_t bits_of_float(float number) noexcept:
    cdef uint32_t bits
    memcpy(&bits, &number, 4)
    return bits


cdef inline float float_of_bits(uint32_t bits) noexcept:
    cdef float number
    memcpy(&number, &bits, 4)
    return number
