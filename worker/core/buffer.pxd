cimport cython


# mypy allows no arithmetic on `cython.p_char`, but takes these names on trust.
ctypedef char* BytePtr
ctypedef const char* ConstBytePtr


cdef extern from *:
    """
    #include <sys/mman.h>
    /* A hint only. Scattered reads of a large block otherwise mostly wait for page tables. */
    static inline void prefer_huge_pages(void* start, size_t size) {
    #ifdef MADV_HUGEPAGE
        size_t into_page = (size_t)start % 4096;
        if (size >= 4 << 20) madvise((char*)start - into_page, size + into_page, MADV_HUGEPAGE);
    #endif
    }

    #ifdef __GLIBC__
    #include <malloc.h>
    #define return_free_memory() malloc_trim(0)
    #else
    #define return_free_memory()
    #endif
    """
    void return_free_memory()
    void prefer_huge_pages(void* start, size_t size)
    void prefetch_line "__builtin_prefetch"(const void* address)


# How many turns of a loop a prefetch leads by. A batch of them with no work between helps less.
cdef enum:
    AHEAD = 12


@cython.final
cdef class ByteVector:
    cdef char* data
    cdef Py_ssize_t size, capacity

    cdef char* extend(self, Py_ssize_t size) except *
    cdef append(self, long long value)
    cdef bytes drain(self)
