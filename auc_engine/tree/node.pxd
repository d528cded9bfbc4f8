from libc.stdint cimport int64_t, uint32_t, uint64_t

from auc_engine.bits cimport prefetch

cdef enum:
    WIDTH = 32
    TWO_WIDTHS = 64
    TALL = 3  # from this height on, a tree outgrows the processor's nearer caches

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


cdef inline Py_ssize_t rank(Node* node, uint64_t key) noexcept:
    # How many keys are smaller. Two rounds of independent comparisons beat five of bisection.
    cdef Py_ssize_t step, start = 0, rest = 0
    for step in range(1, WIDTH // 4):
        start += node.keys[4 * step - 1] < key
    for step in range(3):
        rest += node.keys[4 * start + step] < key
    return 4 * start + rest


cdef inline void fetch(Node* node, bint inner) noexcept:
    cdef Py_ssize_t line
    for line in range(9):
        prefetch(<char*>&node.size + 64 * line)
    if inner:
        for line in range(9, 13):
            prefetch(<char*>&node.size + 64 * line)


cdef inline void fetch_counts(Node* node) noexcept:
    cdef Py_ssize_t line
    for line in range(4):
        prefetch(<char*>node.before + 64 * line)


cdef inline uint64_t one_of(bint positive) noexcept:
    return <uint64_t>1 << (32 * positive)


cdef inline int64_t count_of(uint64_t counts, bint positive) noexcept:
    return <uint32_t>(counts >> (32 * positive))


cdef Node* new_node(int stride) except NULL
cdef void free_node(Node* node, int height) noexcept
