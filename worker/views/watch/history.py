"""A window's AUC over stream time, in bounded memory."""

from typing import Final, NamedTuple

from worker.views.watch.messages import Update

MAX_POINTS: Final = 600


class Point(NamedTuple):
    time_s: float
    auc: float
    low: float
    high: float


class History:
    """Points in time order. Past MAX_POINTS, each slice of time keeps only its lowest AUC, so
    that thinning never hides a dip."""

    def __init__(self) -> None:
        self.points: list[Point] = []

    def add(self, update: Update) -> None:
        if update.auc is None:
            return
        time_s = update.time.timestamp()
        # Time goes back when a group starts again from the beginning.
        while self.points and self.points[-1].time_s >= time_s:
            self.points.pop()
        if len(self.points) >= MAX_POINTS:
            self._thin()
        low, high = update.confidence_interval or (update.auc, update.auc)
        self.points.append(Point(time_s, update.auc, low, high))

    def _thin(self) -> None:
        first, *rest = self.points
        slice_s = (rest[-1].time_s - first.time_s) / (MAX_POINTS // 2)
        lowest: dict[float, Point] = {}
        for point in rest:
            index = (point.time_s - first.time_s) // slice_s
            if index not in lowest or point.auc < lowest[index].auc:
                lowest[index] = point
        self.points = [first, *lowest.values()]
