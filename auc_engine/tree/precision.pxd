from auc_engine.tree.counted cimport CountedTree
from auc_engine.tree.node cimport Node


cdef object rates_of(CountedTree tree, double threshold)
cdef object average_precision_of(CountedTree tree)
cdef double _precisions(Node* node, int height, bint weighted, double* above) noexcept
cdef double _precisions_by_count(Node* leaf, double* above) noexcept
