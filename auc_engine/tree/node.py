# cython: cdivision=True
"""A node of the tree, and the rare changes of shape: splitting and merging.

Leaves and inner nodes look alike. Entry `i` has a key, counts, and `stride` bytes of payload
that follow the struct. In a leaf the key is one score's. In an inner node the payload is a child,
and the key is no less than any in that child and less than all in the next.

`before[i]` counts the pairs in earlier entries, so `before[size]` counts all. One word holds both
classes, positives in the high half. Unused keys are LAST_KEY, so a search needs no `size`.
"""

import cython
from cython.cimports.auc_engine.bits import LAST_KEY
from cython.cimports.auc_engine.memory import WordPtr, allocated, release
from cython.cimports.auc_engine.tree.node import (
    TWO_WIDTHS,
    WIDTH,
    Node,
    NodePtr,
    children,
    payload,
)
from cython.cimports.libc.stdint import uint64_t
from cython.cimports.libc.string import memcpy, memmove, memset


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


def new_root(child: NodePtr) -> NodePtr:
    root: NodePtr = new_node(cython.sizeof(NodePtr))
    root.size, root.before[1] = 1, child.before[child.size]
    children(root)[0] = child
    return root


def split_child(
    parent: NodePtr, at: cython.int, keep: cython.int, stride: cython.int
) -> cython.int:
    """Move a child's first `keep` entries to a new child before it. The parent must have room."""
    left: NodePtr = new_node(stride)
    later: cython.int = parent.size - at
    memmove(parent.keys + at + 1, parent.keys + at, 8 * later)
    memmove(parent.before + at + 1, parent.before + at, 8 * (later + 1))
    memmove(children(parent) + at + 1, children(parent) + at, cython.sizeof(NodePtr) * later)
    children(parent)[at] = left
    parent.size += 1
    _share(parent, at, keep, stride)
    return 0


def refill_child(parent: NodePtr, at: cython.int, capacity: cython.int, stride: cython.int) -> None:
    """Merge a thin child with its thinner neighbour, or even them out if that would be tight."""
    nodes = children(parent)
    if at == parent.size - 1 or (at > 0 and nodes[at - 1].size < nodes[at + 1].size):
        at -= 1
    both: cython.int = nodes[at].size + nodes[at + 1].size
    if both > capacity * 7 // 8:
        _share(parent, at, both // 2, stride)
        return
    _share(parent, at, 0, stride)
    release(nodes[at])
    parent.size -= 1
    later: cython.int = parent.size - at
    memmove(parent.keys + at, parent.keys + at + 1, 8 * (later + 1))
    memmove(parent.before + at, parent.before + at + 1, 8 * (later + 1))
    memmove(nodes + at, nodes + at + 1, cython.sizeof(NodePtr) * later)


def _share(parent: NodePtr, at: cython.int, keep: cython.int, stride: cython.int) -> None:
    """Move entries between children `at` and `at + 1`, so that the first has `keep`."""
    left: NodePtr = children(parent)[at]
    right: NodePtr = children(parent)[at + 1]
    moved: cython.int = abs(keep - left.size)
    if keep < left.size:
        memmove(payload(right, moved, stride), payload(right, 0, stride), right.size * stride)
        memcpy(payload(right, 0, stride), payload(left, keep, stride), moved * stride)
    else:
        memcpy(payload(left, left.size, stride), payload(right, 0, stride), moved * stride)
        rest: cython.int = right.size - moved
        memmove(payload(right, 0, stride), payload(right, moved, stride), rest * stride)

    keys = cython.declare(uint64_t[TWO_WIDTHS])
    before = cython.declare(uint64_t[TWO_WIDTHS])
    memcpy(keys, left.keys, cython.sizeof(left.keys))
    memcpy(keys + left.size, right.keys, cython.sizeof(right.keys))
    memcpy(before, left.before, cython.sizeof(left.before))
    entry: cython.int
    for entry in range(right.size + 1):
        before[left.size + entry] = left.before[left.size] + right.before[entry]
    _fill(right, keys + keep, before + keep, left.size + right.size - keep)
    _fill(left, keys, before, keep)
    parent.before[at + 1] = parent.before[at] + before[keep]
    parent.stale = True
    if keep:
        parent.keys[at] = keys[keep - 1]


def _fill(node: NodePtr, keys: WordPtr, before: WordPtr, size: cython.int) -> None:
    at: cython.int
    for at in range(WIDTH):
        node.keys[at] = keys[at] if at < size else LAST_KEY
    for at in range(size + 1):
        node.before[at] = before[at] - before[0]
    node.size, node.stale = size, True
