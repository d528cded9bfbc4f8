"""Summaries: their bounds, their variance and their bytes."""

import pickle
from zlib import crc32

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from auc_engine import SlidingAUC, Summary
from tests.engine.reference import KINDS, brute_auc, filled, stream


def pooled(windows, **options):
    sent = [window.summary(**options).to_bytes() for window in windows]
    return Summary.merge(map(Summary.from_bytes, sent))


def framed(content):
    return bytes(content) + crc32(content).to_bytes(4, "little")


def test_the_union_is_not_the_average():
    summary = pooled([filled([1, 0], [0.2, 0.1]), filled([1, 0], [0.9, 0.8])])
    assert (summary.auc, summary.bounds) == (0.75, (0.75, 0.75))
    assert (summary.positives, summary.negatives) == (2, 2)


def test_windows_that_lack_a_class_still_count():
    positive, negative, empty = filled([1], [0.9]), filled([0], [0.1]), SlidingAUC(half_life=1)
    assert pooled([positive, empty, negative]).auc == 1
    for windows in ([], [empty], [positive], [positive, positive, filled([0], [0.1], [0])]):
        summary = pooled(windows)
        assert summary.auc is summary.bounds is summary.variance is None
        assert summary.confidence_interval() is None


@pytest.mark.parametrize("style", ["plain", "epsilon", "weights", "decay", "mixed"])
@pytest.mark.parametrize("kind", [*KINDS, "no-skill"])
def test_the_default_bounds_hold_the_exact_auc_and_are_narrow(kind, style):
    random = np.random.default_rng(3)
    windows, columns = [], []
    for seed, length in enumerate([10_000, 10_000, 3001, 40, 20_000]):
        labels, scores = stream(kind, length, seed)
        scores = random.random(length) if kind == "no-skill" else scores + 0.3 * (seed % 3)
        weighted = style == "weights" or (style == "mixed" and seed % 2)
        weights = random.lognormal(0, 1, length) if weighted else np.ones(length)
        times = np.linspace(0, 8 + seed, length)
        settings = {"epsilon": {"epsilon": 0.5}, "decay": {"half_life": 2}}.get(style, {})
        windows.append(filled(labels, scores, weights, times, **settings))
        columns.append([labels, scores, weights * 2 ** (times / 2 * (style == "decay"))])
    labels, scores, weights = np.concatenate(columns, axis=1)
    exact = roc_auc_score(labels, scores, sample_weight=weights)
    summary = pooled(windows)
    low, high = summary.bounds
    assert low - 1e-15 <= exact <= high + 1e-15
    assert high - low <= 0.002
    assert summary.auc == pytest.approx(exact, abs=1e-4)
    assert (summary.positives, summary.negatives) == (labels.sum(), (1 - labels).sum())
    positive = weights[labels == 1]
    assert summary.effective_positives == pytest.approx(positive.sum() ** 2 / (positive @ positive))
    union = filled(labels, scores, weights)
    assert summary.variance == pytest.approx(union.variance, rel=0.005)
    assert summary.confidence_interval(0.9) == pytest.approx(
        union.confidence_interval(0.9), abs=0.0011
    )


@pytest.mark.parametrize("max_width", [0, 0.1, 0.5, 3])
def test_coarse_bounds_are_certain_too(max_width):
    values = np.array([-1.7e308, -2, -5e-324, 0, 1, np.nextafter(1, 2), 2, 2.5, 3, 4, 1.7e308])
    for seed in range(150):
        random = np.random.default_rng(seed)
        columns = []
        for length in random.integers(20, 120, size=random.integers(2, 6)):
            scores = np.where(
                random.random(length) < 0.6,
                random.choice(values, length),
                random.normal(2, 1, length),
            )
            weights = 10 ** random.uniform(-12, 12, length) if seed % 3 == 0 else np.ones(length)
            columns.append([random.integers(0, 2, length), scores, weights])
        low, high = pooled([filled(*each) for each in columns], max_width=max_width).bounds
        assert low <= min(1, brute_auc(*np.concatenate(columns, axis=1))) <= high
        assert high - low <= max(max_width, 1e-6)


def test_one_windows_summary_is_exact():
    labels, scores = stream("random", 10_000)
    window = filled(labels, scores)
    summary = pooled([filled(labels, scores, epsilon=0.5), SlidingAUC(5)])
    assert (summary.bounds, summary.variance) == (window.bounds, window.variance)
    assert summary.confidence_interval() == window.confidence_interval()


def test_merges_can_be_merged_and_pickled():
    first, second, third = (filled(*stream("random", 5000, seed)).summary() for seed in range(3))
    inner = pickle.loads(pickle.dumps(Summary.merge([third, first])))
    assert Summary.merge([second, inner]).bounds == Summary.merge([first, second, third]).bounds
    with pytest.raises(TypeError, match="not bytes"):
        Summary.merge([first.to_bytes()])


def test_a_long_idle_window_fades_but_is_used_if_nothing_else_has_its_class():
    old = filled([1, 0], [0.1, 0.9], times=[0, 0], half_life=1)
    new = filled([1, 0], [0.8, 0.2], times=[1e9, 1e9], half_life=1)
    assert pooled([old, new]).auc == 1
    assert pooled([old, filled([0], [0.05], times=[1e9], half_life=1)]).auc == 1


@pytest.mark.parametrize("length", [10_000, 300_000])
def test_the_bytes_are_few_for_any_window(length):
    assert len(filled(*stream("random", length)).summary().to_bytes()) < 12_000


def test_every_cut_and_every_changed_byte_is_refused():
    data = filled(*stream("tied", 30)).summary().to_bytes()
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :]):
            with pytest.raises(ValueError, match="summary"):
                Summary.from_bytes(damaged)
    with pytest.raises(ValueError, match="in format 2"):
        Summary.from_bytes(framed(b"AUCS\2" + data[5:-4]))
    with pytest.raises(TypeError):
        Summary.from_bytes(10**12)


@pytest.mark.parametrize("weighted", [False, True])
def test_damage_under_a_good_checksum_is_refused_or_harmless(weighted):
    labels, scores = stream("random", 60)
    window = filled(
        labels,
        scores,
        labels + 0.5 if weighted else None,
        np.arange(60),
        half_life=9 if weighted else None,
    )
    good = window.summary(0.3)
    random = np.random.default_rng(0)
    refused = 0
    for _ in range(5000):
        content = bytearray(good.to_bytes()[:-4])
        for at in random.integers(5, len(content), random.integers(1, 4)):
            content[at] = random.integers(256)
        try:
            summary = Summary.from_bytes(framed(content))
        except ValueError:
            refused += 1
            continue
        for merged in (summary, Summary.merge([summary, good])):
            assert (
                merged.bounds is None
                or 0 <= merged.bounds[0] <= merged.auc <= merged.bounds[1] <= 1
            )
            assert merged.variance is None or merged.variance >= 0
    assert 1000 < refused < 5000
