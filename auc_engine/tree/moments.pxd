from auc_engine.tree.counted cimport CountedTree
from auc_engine.tree.node cimport WIDTH, Moments, Node, Weight

# The payload of a weighted tree. Each sum is `rounded + error`, which doubles its precision.
cdef struct Sums:
    Weight rounded
    Weight error

ctypedef Sums* SumsPtr
ctypedef double Places[WIDTH][2]


cdef Moments* moments_of(CountedTree tree) noexcept
cdef void weigh(Node* node, int height, bint weighted, Weight* weights) noexcept
cdef void fold(Weight* weights, Py_ssize_t size, Moments* moments) noexcept
cdef double delong_variance(Moments* moments) noexcept
cdef void _refresh(Node* node, int height, bint weighted) noexcept
cdef void _join(Node* node) noexcept
cdef void _fold_counts(Node* leaf) noexcept
cdef void _centre(Moments* sums) noexcept
