"""The calibration curve: for each group of like scores, how often they came true."""

from typing import Final
from xml.etree.ElementTree import Element

import numpy as np

from worker.config import Settings
from worker.views.report.charts import Group, calibration_chart
from worker.views.report.last_window import Outcomes
from worker.views.report.markup import tag

_LEAST_GROUPS: Final = 3
_MOST_GROUPS: Final = 12
_RARER_IN_A_GROUP: Final = 20
_Z: Final = 1.959964


def calibration_figure(outcomes: Outcomes | None, settings: Settings) -> Element | None:
    """None unless the scores are probabilities."""
    if outcomes is None or not (groups := groups_of(outcomes)):
        return None
    scores, came_true, weights = outcomes
    said, found = (
        f"{100 * np.average(it, weights=weights):#.3g}".rstrip(".") for it in (scores, came_true)
    )
    if settings.predictions.classes:
        titles = "Top score", "Share that is right"
        text = f"The top score is {said}% on average, and its class is right for {found}%."
    else:
        titles = "Score", "Share of positives"
        text = f"The scores predict {said}% positives, and there are {found}%."
    text += " Under the dashed line, scores are too high."
    if settings.predictions.user:
        text += " The intervals do not allow for users."
    caption = tag("figcaption", f"Calibration of the last window. {text}", class_="faint")
    return tag("figure", calibration_chart(groups, *titles), caption, class_="calibration")


def groups_of(outcomes: Outcomes) -> list[Group]:
    """Equal scores stay together. Empty with no weight, or a score outside 0 to 1.

    Groups of equal size would spend most on scores that next to never come true, and groups of
    equal width would put a click model in one. So a score counts by its standard deviation.
    """
    scores, came_true, weights = outcomes
    if not (weights.sum() > 0 and 0 <= scores.min() <= scores.max() <= 1):
        return []
    weights = weights / weights.max()
    values, places = np.unique(scores, return_inverse=True)
    totals, deviations = np.bincount(places, weights), np.sqrt(values * (1 - values))
    masses = totals * (deviations + (np.average(deviations, weights=totals) / 4 or 1))
    rarer = min(came_true.sum(), (~came_true).sum())
    wanted = np.clip(rarer // _RARER_IN_A_GROUP, _LEAST_GROUPS, _MOST_GROUPS)
    numbers = (wanted * (masses.cumsum() - masses / 2) / masses.sum()).astype(int)[places]
    terms = weights, weights**2, weights * scores, weights * came_true
    sums = zip(*(np.bincount(numbers, it).tolist() for it in terms), strict=True)
    return [
        Group(said / whole, found / whole, *_wilson(found / whole, whole**2 / squares))
        for whole, squares, said, found in sums
        if squares
    ]


def _wilson(share: float, size: float) -> tuple[float, float]:
    added = _Z**2 / size
    middle, reach = share + added / 2, (added * max(0, share * (1 - share)) + added**2 / 4) ** 0.5
    return (middle - reach) / (1 + added), (middle + reach) / (1 + added)
