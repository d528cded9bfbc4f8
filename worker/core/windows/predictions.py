# cython: auto_pickle=False
"""Send predictions to the pool's windows that need no label: forecasts, and scores."""

from typing import Final

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.record import Record
from cython.cimports.worker.core.windows.edits import Pair, Slot, bare_pair
from cython.cimports.worker.core.windows.windows import Windows

from worker.config import Settings
from worker.core.windows.names import WindowName, is_wanted, names_on, window_key

_MAX_CACHED_ROUTES: Final = 20_000


class PredictionSender:
    """What adds each prediction to a partition's edits. It keeps none, so each slot starts at 0."""

    def __init__(self, settings: Settings, windows: Windows) -> None:
        self.settings, self.windows = settings, windows
        self.by_name: dict[WindowName, Slot] = {}
        self.by_route: dict[bytes, tuple[list[Slot], list[Slot]]] = {}  # then by `is_censored`

    def send(self, prediction: Record, now_ms: int64_t) -> None:
        choice: tuple[list[Slot], list[Slot]] | None = self.by_route.get(prediction.route)
        if choice is None:
            choice = self._open_route(prediction.route)
        pair: Pair = bare_pair(prediction.score, prediction.weight, now_ms, 0, prediction.time_ms)
        pair.user = prediction.user
        if prediction.scores is not None:
            pair.width = len(prediction.scores) // 8
            pair.scores = cython.cast(cython.p_double, PyBytes_AS_STRING(prediction.scores))
        slots: list[Slot] = choice[prediction.is_censored]
        slot: Slot
        for slot in slots:
            self.windows.edits.add(slot.of(self.windows.edits, 0), cython.address(pair))
        self.windows.send_if_full()

    def _open_route(self, route: bytes) -> tuple[list[Slot], list[Slot]]:
        if len(self.by_route) >= _MAX_CACHED_ROUTES:
            self.by_route, self.by_name = {}, {}
        names = names_on(route)
        scores = self._slots([name._replace(kind="scores") for name in names])
        self.by_route[route] = self._slots([names[0]._replace(kind="forecast")]) + scores, scores
        return self.by_route[route]

    def _slots(self, names: list[WindowName]) -> list[Slot]:
        wanted = [name for name in names if is_wanted(self.settings, name)]
        return [self.by_name.setdefault(name, Slot(window_key(name))) for name in wanted]
