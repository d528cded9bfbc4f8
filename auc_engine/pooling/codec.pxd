from auc_engine.tree.groups cimport Groups
from auc_engine.tree.node cimport Weight

cdef enum:
    SHARES = 16   # the width of a weighted group's weights
    PADDING = 8   # zeros at the end, so that any field can be read as a whole word

cdef bytes encode(Groups groups, Weight* whole, bint weighted)
cdef int decode(bytes body, Weight* whole, Groups groups) except -1
