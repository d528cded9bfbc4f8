"""Arrays of pairs, and the way to put them in a batch of edits."""

import numpy as np

PAIR_DTYPE = np.dtype(
    [("score", "f8"), ("weight", "f8"), ("time_ms", "i8"), ("positive", "i8"), ("scored_ms", "i8")]
)


def add_pairs(edits, slot, pairs):
    """The last two fields share a word of the worker's struct, whose last is left 0."""
    words = np.ascontiguousarray(pairs).view("i8").reshape(-1, 5)
    packed = np.column_stack([words[:, :3], words[:, 3] | words[:, 4] << 8, 0 * words[:, 0]])
    edits.add_many(slot, packed.tobytes())
