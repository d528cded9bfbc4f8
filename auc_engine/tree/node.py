# cython: auto_pickle=False
"""A node of the tree. Its layout and its inline functions are in node.pxd.

Leaves and inner nodes look alike. Entry `i` has a key, counts, and `stride` bytes of payload
that follow the struct. In a leaf the key is one score's. In an inner node the payload is a child,
and the key is no less than any in that child and less than all in the next.

`before[i]` counts the pairs in earlier entries, so `before[size]` counts all. One word holds both
classes, positives in the high half. Unused keys are LAST_KEY, so a search needs no `size`.
"""

import cython
from cython.cimports.auc_engine.memory import allocated, release
from cython.cimports.auc_engine.tree.node import (
    WIDTH,
    Node,
    NodePtr,
    children,
)
from cython.cimports.libc.string import memset


def new_node(stride: cython.int) -> NodePtr:
    node = cython.cast(NodePtr, allocated(cython.sizeof(Node) + WIDTH * stride))
    node.size, node.stale = 0, True
    memset(node.keys, 0xFF, cython.sizeof(node.keys))
    memset(node.before, 0, cython.sizeof(node.before))
    return node


def free_node(node: NodePtr, height: cython.int) -> None:
    at: cython.int
    if height:
        for at in range(node.size):
            free_node(children(node)[at], height - 1)
    release(node)
