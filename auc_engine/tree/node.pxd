from libc.stdint cimport int64_t, uint32_t, uint64_t

cdef enum:
    WIDTH = 32
    TWO_WIDTHS = 64

# Arrays of two are indexed by class: negatives first.

cdef struct Weight:
    double total[2]
    double squares[2]

# A pair's place is the other class's weight below it, plus half of that tied with it.
cdef struct Moments:
    Weight weight
    double wins[2]     # the sum of weight * place
    double centre[2]   # the mean place, by squared weight
    double scatter[2]  # the sum of (weight * (place - centre))²

cdef struct Node:
    Moments moments
    int size
    bint stale
    uint64_t keys[WIDTH]
    uint64_t before[WIDTH]

ctypedef double ByClass[2]
ctypedef Weight* WeightPtr
ctypedef Moments* MomentsPtr
ctypedef Node* NodePtr


cdef inline char* payload(Node* node, Py_ssize_t at, Py_ssize_t stride) noexcept:
    return <char*>(node + 1) + at * stride


cdef inline Node** children(Node* node) noexcept:
    return <Node**>(node + 1)


cdef inline uint64_t one_of(bint positive) noexcept:
    return <uint64_t>1 << (32 * positive)


cdef inline int64_t count_of(uint64_t counts, bint positive) noexcept:
    return <uint32_t>(counts >> (32 * positive))


cdef Node* new_node(int stride) except NULL
cdef void free_node(Node* node, int height) noexcept
cdef Node* new_root(Node* child) except NULL
cdef int split_child(Node* parent, int at, int keep, int stride) except -1
cdef void refill_child(Node* parent, int at, int capacity, int stride) noexcept
cdef void _share(Node* parent, int at, int keep, int stride) noexcept
cdef void _fill(Node* node, uint64_t* keys, uint64_t* before, int size) noexcept
