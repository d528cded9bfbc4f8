# Adds a node's WIDTH words to as many others. Where it can, the loader picks a version that uses
# AVX2 if the processor has it, which takes about a tenth off an update.

from libc.stdint cimport uint64_t

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
    __attribute__((target_clones("avx2", "default")))
    #endif
    static void add_lanes(uint64_t* restrict target, const uint64_t* restrict source) {
        for (int lane = 0; lane < 32; lane++) target[lane] += source[lane];
    }
    """
    void add_lanes(uint64_t* target, const uint64_t* source)
