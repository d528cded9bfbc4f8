"""After every step, the structures hold what the pairs say they should."""

from collections import Counter
from itertools import pairwise
from math import inf, log

import numpy as np
import pytest

from auc_engine.tree.inspect import entries, walk_auc
from tests.engine.reference import KINDS, brute_auc, stream, tall_window


def check_tree(root, labels, scores):
    def leaves(node, low, high, depth):
        keys = [entry[0] for entry in node]
        assert all(a < b for a, b in pairwise([low, *keys]))
        assert all(key <= high for key in keys)
        assert (2 if depth else 0) <= len(node) <= 4
        for (key, negatives, positives, child), floor in zip(node, [low, *keys], strict=False):
            if child is None:
                yield key, negatives, positives, depth
                continue
            below = list(leaves(child, floor, key, depth + 1))
            assert negatives == sum(leaf[1] for leaf in below)
            assert positives == sum(leaf[2] for leaf in below)
            yield from below

    found = list(leaves(root, -inf, inf, 0))
    counts = Counter(zip(scores, labels, strict=True))
    assert len({leaf[3] for leaf in found}) <= 1
    assert [leaf[:3] for leaf in found] == [
        (score, counts[score, 0], counts[score, 1]) for score in sorted(set(scores))
    ]


def check_lists(links, heads, labels, scores, epsilon):
    """`scores` are in the paper's order. Returns ApproxAUC's sum."""
    counts = Counter(zip(scores, labels, strict=True))
    keys = [-inf, *sorted({score for score, label in counts if label}), inf]
    negatives = np.sort([score for score, label in zip(scores, labels, strict=True) if not label])
    before = np.searchsorted(negatives, keys).tolist()
    gaps = [*np.diff(before), 0]
    assert links == [
        (counts[key, 0], counts[key, 1], gap) for key, gap in zip(keys, gaps, strict=True)
    ]

    head = np.cumsum([0] + [link[1] for link in links]).tolist()
    marks = [0, *(head.index(value, 1) for value in heads), len(keys) - 1]
    for mark, after in pairwise(marks):
        assert head[after] - head[mark + 1] <= epsilon * head[mark + 1]
    for mark, second in zip(marks, marks[2:], strict=False):
        assert head[second] - head[mark + 1] > epsilon * head[mark + 1]
    assert len(marks) <= 2 * log(max(sum(labels), 1)) / log(1 + epsilon) + 4

    area = 0
    for mark, after in pairwise(marks):
        own = links[mark][0]
        area += (head[mark] + head[mark + 1]) / 2 * own
        area += (head[mark + 1] + head[after]) / 2 * (before[after] - before[mark] - own)
    return area


def steps(window, kind, size, length, seed):
    """Slide, with a correction now and then. Yields the pairs that should be held."""
    labels, scores = (column.tolist() for column in stream(kind, length, seed))
    random = np.random.default_rng(seed)
    for end in range(1, length + 1):
        start = max(0, end - size)
        window.update(labels[end - 1], scores[end - 1])
        yield labels[start:end], scores[start:end]
        if end % 7 == 0 and kind != "one-class":
            position = random.integers(start, end)
            labels[position] ^= 1
            window.relabel(position, labels[position])
            yield labels[start:end], scores[start:end]


@pytest.mark.parametrize("size", [1, 2, 9, 70])
@pytest.mark.parametrize("kind", KINDS)
def test_the_tree_counts_its_pairs_and_the_auc_is_exact(kind, size):
    window = tall_window(size)
    tree = window._pairs.estimator.tree
    for labels, scores in steps(window, kind, size, 40 + 3 * size, seed=size):
        check_tree(entries(tree), labels, scores)
        assert window.auc == walk_auc(tree) == brute_auc(labels, scores)
        assert (window.positives, len(window)) == (sum(labels), len(labels))


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize(("size", "epsilon"), [(1, 0.1), (6, 3), (30, 1e-9), (50, 0.5), (90, 0.1)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_list_stays_compressed_and_the_estimate_within_its_bound(kind, size, epsilon, flipped):
    window = tall_window(size, epsilon, flipped)
    estimator = window._pairs.estimator
    for labels, scores in steps(window, kind, size, 40 + 2 * size, seed=size + flipped):
        ordered = scores if flipped else [-score for score in scores]
        links, heads = estimator.positives.links(), estimator.compressed.heads()
        area = check_lists(links, heads, labels, ordered, epsilon)
        exact = brute_auc(labels, scores)
        if exact is None:
            assert window.auc is window.bounds is None
            continue
        area /= window.positives * window.negatives
        assert abs(window.auc - (1 - area if flipped else area)) < 1e-15
        allowed = epsilon * (1 - exact if flipped else exact) / 2 + 1e-15
        low, high = window.bounds
        assert abs(window.auc - exact) <= allowed
        assert low <= exact <= high
        assert low <= window.auc <= high <= low + 2 * allowed


def test_the_checks_notice_damage():
    labels, scores = (column.tolist() for column in stream("random", 80))
    window = tall_window(80, 0.3, flipped=True)
    window.update_many(labels, scores)
    estimator = window._pairs.estimator
    root, links = entries(estimator.tree), estimator.positives.links()
    heads = estimator.compressed.heads()
    check_tree(root, labels, scores)
    check_lists(links, heads, labels, scores, 0.3)

    key, negatives, positives, child = root[0]
    with pytest.raises(AssertionError):
        check_tree([(key, negatives + 1, positives, child), *root[1:]], labels, scores)
    with pytest.raises(AssertionError):
        check_lists(links[::-1], heads, labels, scores, 0.3)
    for wrong in (heads[:-3], range(sum(labels))):
        with pytest.raises(AssertionError):
            check_lists(links, wrong, labels, scores, 0.3)
