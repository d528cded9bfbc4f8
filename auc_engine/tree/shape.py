# cython: cdivision=True
"""The rare changes of the tree's shape: a full leaf splits, and a thin one is refilled."""

import cython
from cython.cimports.auc_engine.bits import LAST_KEY
from cython.cimports.auc_engine.memory import WordPtr, release
from cython.cimports.auc_engine.tree.counted import CountedTree
from cython.cimports.auc_engine.tree.node import (
    TWO_WIDTHS,
    WIDTH,
    NodePtr,
    children,
    new_node,
    payload,
    rank,
)
from cython.cimports.libc.stdint import uint64_t
from cython.cimports.libc.string import memcpy, memmove


def split_path(tree: CountedTree, key: uint64_t) -> cython.int:
    """Split the full nodes on the way to a key, from the top, so that each parent has room."""
    node: NodePtr = tree.root
    if node.size == tree.capacity:
        node = new_node(cython.sizeof(NodePtr))
        node.size, node.before[1], children(node)[0] = 1, tree.counts, tree.root
        tree.root = node
        tree.height += 1
    height: cython.int
    for height in range(tree.height - 1, -1, -1):
        at: cython.int = rank(node, key)
        child: NodePtr = children(node)[at]
        if child.size == tree.capacity:
            # Sorted scores keep arriving at one end, so there the other part is left fuller.
            place: cython.int = rank(child, key)
            keep: cython.int = tree.capacity // 2
            if place == 0 or place == tree.capacity - 1:
                keep = tree.capacity - tree.minimum if place else tree.minimum
            _split_child(node, at, keep, cython.sizeof(NodePtr) if height else tree.stride)
        node = children(node)[rank(node, key)]
    return 0


def refill_path(tree: CountedTree, key: uint64_t) -> None:
    """Refill the thin nodes on the way to a key, from the bottom."""
    _refill_below(tree, tree.root, tree.height - 1, key)
    if tree.root.size == 1:
        child: NodePtr = children(tree.root)[0]
        release(tree.root)
        tree.root = child
        tree.height -= 1


def _refill_below(tree: CountedTree, parent: NodePtr, height: cython.int, key: uint64_t) -> None:
    at: cython.int = rank(parent, key)
    if height:
        _refill_below(tree, children(parent)[at], height - 1, key)
        # Inner nodes seldom change, so they can be kept fuller, which keeps the tree low.
        if children(parent)[at].size < max(2, tree.capacity * 7 // 15):
            _refill_child(parent, at, tree.capacity, cython.sizeof(NodePtr))
    elif children(parent)[at].size < tree.minimum:
        _refill_child(parent, at, tree.capacity * 7 // 8, tree.stride)


def _split_child(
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
    _redistribute(parent, at, keep, stride)
    return 0


def _refill_child(parent: NodePtr, at: cython.int, most: cython.int, stride: cython.int) -> None:
    """Merge a thin child with its thinner neighbour, or even them out if they exceed `most`."""
    nodes = children(parent)
    if at == parent.size - 1 or (at > 0 and nodes[at - 1].size < nodes[at + 1].size):
        at -= 1
    both: cython.int = nodes[at].size + nodes[at + 1].size
    if both > most:
        _redistribute(parent, at, both // 2, stride)
        return
    _redistribute(parent, at, 0, stride)
    release(nodes[at])
    parent.size -= 1
    later: cython.int = parent.size - at
    memmove(parent.keys + at, parent.keys + at + 1, 8 * (later + 1))
    memmove(parent.before + at, parent.before + at + 1, 8 * (later + 1))
    memmove(nodes + at, nodes + at + 1, cython.sizeof(NodePtr) * later)


def _redistribute(parent: NodePtr, at: cython.int, keep: cython.int, stride: cython.int) -> None:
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
