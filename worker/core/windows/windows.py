# cython: auto_pickle=False, cdivision=True
"""A partition's windows: one for each model, and one for each value of each of its segments.

A window opens with its first pair, unless `window.max_windows` are open. The last tenth of those
is kept for whole models, so that a segment with too many values cannot hide a new model.
"""

from math import inf
from typing import Final, Protocol

import cython
from cython.cimports.libc.math import exp2
from cython.cimports.libc.stdint import INT64_MAX, int64_t, uint32_t
from cython.cimports.worker.core.join.entry import PositionsPtr
from cython.cimports.worker.core.windows.edits import EditWriter, Pair
from cython.cimports.worker.core.windows.window import Window
from cython.cimports.worker.core.windows.windows import FULL_EDITS_BYTES

from worker.config import Settings
from worker.core.windows.names import WindowName, names_on, permanent_window

_MAX_CACHED_ROUTES: Final = 20_000
_LEAST_WEIGHT = cython.declare(cython.double, 1e-12)  # that the engine takes


class WindowListener(Protocol):
    """What the windows call in the middle of a record, with the counters already moved."""

    def update_due(self, window: Window) -> None:
        """The pair that has just entered made `pairs_seen` a multiple of `output.every`."""

    def edits_full(self) -> None:
        """`edits` holds as much as one record to the pool should."""

    def retired(self, window: Window) -> None:
        """The window has had no pair for `window.retire_after`, and is gone."""


class Windows:
    """A partition's open windows. It takes each pair to those of its route."""

    def __init__(self, settings: Settings, listener: WindowListener) -> None:
        self.by_name: dict[WindowName, Window] = {}
        self.opened = self.positions_given = self.left_out = 0
        self.last_left_out: WindowName | None = None
        self.edits: EditWriter = EditWriter() if settings.output.pooled else None
        self.width = len(settings.predictions.classes or ())
        self.numbers_pairs = settings.finds_causes
        self.keeps_segments = settings.output.segments == "all"
        self.settings = settings.window
        self.listener = listener
        self.by_route: dict[bytes, list[Window | None]] = {}
        self.every = settings.output.every
        self.duration_ms = settings.window.duration or INT64_MAX
        self.half_life_ms = settings.window.half_life or inf
        # With a size, a pair that weighs next to nothing would still push out one that counts.
        self.least_decay = 1e-3 if settings.window.size else 0
        self.retire_due_ms = INT64_MAX
        self.retire_after_ms = settings.retire_after_ms
        self.permanent = permanent_window(settings)

    def is_aged_by(self, age_ms: int64_t) -> cython.bint:
        """Whether a pair that had entered this long ago would have lost a tenth of its weight."""
        aged: cython.bint = age_ms > self.duration_ms or self.decay(age_ms) < 0.9
        return aged

    def aged_weight(self, weight: cython.double, age_ms: int64_t) -> cython.double:
        """What such a pair would weigh, or -1 if it is to stay out."""
        decay: cython.double = self.decay(age_ms)
        if age_ms > self.duration_ms or decay < self.least_decay:
            return -1
        return weight * decay if decay == 1 or weight * decay >= _LEAST_WEIGHT else -1

    def decay(self, age_ms: int64_t) -> cython.double:
        halves: cython.double = age_ms / self.half_life_ms
        factor: cython.double = exp2(-halves)
        return factor

    def enter(self, route: bytes, pair: Pair, positions: PositionsPtr) -> None:
        """Add a pair. Unless `positions` is NULL, it gets the position in each window, or -1."""
        windows: list[Window | None] | None = self.by_route.get(route)
        if windows is None:
            windows = self._open_route(route, pair.time_ms)
        if self.numbers_pairs:  # so that the pool can tell which of a model's pairs a segment has
            pair.serial = cython.cast(uint32_t, self.positions_given + 1)
        index: cython.Py_ssize_t
        for index in range(len(windows)):
            window: Window = windows[index]
            position: int64_t = -1
            if window is None:
                self.left_out += 1
            else:
                position = window.add(cython.address(pair))
                self.positions_given += 1
                if window.pairs_seen % self.every == 0 and window.keeps_pairs:
                    self.listener.update_due(window)
            if positions:
                positions[index] = position
        self.send_if_full()

    def send_if_full(self) -> None:
        if self.are_edits_full():
            self.listener.edits_full()

    def are_edits_full(self) -> cython.bint:
        return self.edits is not None and self.edits.data.size > FULL_EDITS_BYTES

    def correct(
        self, route: bytes, label: cython.int, now_ms: int64_t, positions: PositionsPtr
    ) -> cython.bint:
        """Change a pair's label. False if it has left all its windows."""
        found: cython.bint = False
        index: cython.Py_ssize_t
        for index, name in enumerate(names_on(route)):
            window = self.by_name.get(name)
            if window is not None and window.correct(positions[index], label, now_ms):
                found = True
        self.send_if_full()
        return found

    def retire_idle(self, now_ms: int64_t) -> None:
        """Close the windows that have had no pair for too long. Due at `retire_due_ms`."""
        self.retire_due_ms = INT64_MAX
        for window in list(self.by_name.values()):
            if window.name == self.permanent:
                continue
            due_ms: int64_t = window.last_pair_ms + self.retire_after_ms
            if due_ms < now_ms:
                del self.by_name[window.name]
                self.by_route.clear()
                self.listener.retired(window)
            else:
                self.retire_due_ms = min(self.retire_due_ms, due_ms)

    def new_window(self, name: WindowName, number: int, first_position: int) -> Window:
        keeps = self.keeps_segments or name.segment is None
        return Window(name, number, first_position, self.settings, self.edits, self.width, keeps)

    def adopt(self, window: Window, last_pair_ms: int) -> None:
        """Start taking pairs to a window that is new or restored."""
        self.by_name[window.name] = window
        self.retire_due_ms = min(self.retire_due_ms, last_pair_ms + self.retire_after_ms)

    def _open_route(self, route: bytes, now_ms: int) -> list[Window | None]:
        windows: list[Window | None] = []
        cap = self.settings.max_windows
        for name in names_on(route):
            if name not in self.by_name:
                if len(self.by_name) < (cap if name.segment is None else cap - cap // 10):
                    self.adopt(self.new_window(name, self.opened, self.positions_given), now_ms)
                    self.opened += 1
                else:
                    self.last_left_out = name
            windows.append(self.by_name.get(name))
        if len(self.by_route) >= _MAX_CACHED_ROUTES:
            self.by_route.clear()
        self.by_route[route] = windows
        return windows
