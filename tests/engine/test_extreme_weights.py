"""Weights that differ by more than a sum can hold, on tied scores, against exact fractions."""

import random
from fractions import Fraction

import pytest

from auc_engine import SlidingAUC, Summary
from tests.engine.reference import near, tall_window

WEIGHTS = [1e-12, 1, 3.3, 1e12]


def exact(rows):
    """The AUC, DeLong's variance, and each class's effective pairs."""
    classes = [[(s, Fraction(w)) for label, s, w in rows if label == side and w] for side in (0, 1)]
    totals = [sum(weight for _, weight in pairs) for pairs in classes]
    squares = [sum(weight**2 for _, weight in pairs) for pairs in classes]
    effective = [
        total**2 / each if each else 0 for total, each in zip(totals, squares, strict=True)
    ]
    if not all(totals):
        return None, None, effective
    variance = 0
    for side in 0, 1:
        places = {}
        for score in {score for score, _ in classes[side]}:
            under = sum(w * ((s < score) + (s <= score)) for s, w in classes[1 - side])
            places[score] = under / (2 * totals[1 - side])
        auc = sum(weight * places[score] for score, weight in classes[side]) / totals[side]
        scatter = sum((weight * (places[score] - auc)) ** 2 for score, weight in classes[side])
        variance += scatter / (totals[side] ** 2 - squares[side] or 1)
    return float(auc), float(variance) if min(effective) > 1.9999 else None, effective


def sent(summary):
    data = summary.to_bytes()
    received = Summary.from_bytes(data)
    assert received.to_bytes() == data
    return received


def least_share(summary):
    """Of the 32-bit shares in the bytes of one weighted window's summary."""
    data, shares = summary.to_bytes()[86:-12], []
    while data:
        start = 2 + (data[0] >> 4 & 7)
        shares += memoryview(data[start : start + 16]).cast("f")
        data = data[start + 16 :]
    return min(shares)


def test_a_swallowed_weight_leaves_no_negative_sum():
    for seed in range(300):
        rng = random.Random(seed)
        window = SlidingAUC(rng.choice([3, 5, 8, 20]))
        window.update(0, 0, 3.3)
        for _ in range(60):
            window.update(rng.randrange(2), rng.randrange(3), rng.choice(WEIGHTS))
            assert least_share(window.summary()) >= 0


@pytest.mark.parametrize("half_life", [0, 0.5, 4])
@pytest.mark.parametrize("style", ["extremes", "any", "falling"])
def test_every_summary_survives_its_bytes_and_is_right(style, half_life):
    for seed in range(12):
        rng = random.Random(seed)
        size, scores = rng.choice([3, 8, 24]), rng.choice([1, 2, 3, 9])
        window = tall_window(size, rng.choice([0, 0, 0.3]), half_life=half_life)
        rows, now = [], 0
        for step in range(60):
            weight = {
                "extremes": rng.choice([0, *WEIGHTS]),
                "any": 10 ** rng.uniform(-12, 12),
                "falling": 10 ** max(-12, rng.uniform(10, 12) - step // 2),
            }[style]
            now += rng.choice([0, 0, 1, 2, 28]) * half_life
            rows.append([rng.randrange(2), rng.randrange(scores), weight, now])
            window.update(*rows[-1])
            if step % 7 == 6:
                position = rng.randrange(len(rows) - len(window), len(rows))
                rows[position][0] ^= 1
                window.relabel(position, rows[position][0])
            summary = sent(window.summary(rng.choice([0, 0.002, 0.5, 1e308])))
            if step % 3:
                continue
            held = [
                (label, score, weight * 2 ** ((time - now) / (half_life or 1)))
                for label, score, weight, time in rows[-len(window) :]
            ]
            auc, variance, effective = exact(held)
            assert summary.auc == near(auc, abs=1e-15)
            assert summary.variance == near(variance, rel=1e-12, abs=1e-14)
            assert summary.effective_negatives == pytest.approx(float(effective[0]), rel=1e-14)
            assert summary.effective_positives == pytest.approx(float(effective[1]), rel=1e-14)
            if auc is not None:
                low, high = Summary.merge([summary, summary]).bounds
                assert low - 1e-15 <= auc <= high + 1e-15


def test_stored_bytes_with_a_share_just_under_zero_are_read():
    stored = Summary.from_bytes(
        bytes.fromhex(
            "41554353010b00000009000000cd4c8079efd385429ae900a2941a6d424736639b32da0345b49dd979"
            "4378ea44df2c55555555e53f000000000000f87f000000000000000000000000000000005200000000"
            "000000108f0847b9c92b15be1a18f452991885af26809dff03abaaaa3e321b532cabaaaa3e1f1d6818"
            "8f01abaa2a3f0000803fabaa2a3f0000803f8001000000000000000000000000000000000000000000"
            "000000daff1d85"
        )
    )
    assert least_share(stored) < 0
    low, high = Summary.merge([stored, stored]).bounds
    assert low < 0.6666666666655167 < high < low + 1e-6
