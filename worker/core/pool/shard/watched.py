# cython: auto_pickle=False
"""What the kinds of pooled window have in common: they are read for updates and for looks."""

from collections.abc import Iterable
from typing import Any, Final

from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.pool.shard.turns import Turns
from cython.cimports.worker.core.pool.shard.window import PooledWindow
from cython.cimports.worker.core.windows.edits import EditPtr

from worker.config.settings import WindowSettings
from worker.core.pool.pace import idle_after_ms
from worker.core.pool.reading import Event, Fall, Reading
from worker.core.pool.rules.table import rules_on
from worker.core.windows.names import WindowName, is_wanted

_IDLE_AFTER_GAPS: Final = 20  # the usual gaps between a window's pairs, so that thin is not idle
_STORED: Final = ("is_idle", "busy_ms", "looked_at", "held_at_look", "corrections")


class WatchedWindow(PooledWindow):  # type: ignore[misc]
    """A pooled window that sends its `Shard` a reading whenever one is due.

    A kind of window is a subclass, with its own `take`, `complete` and `gap`. It `is_watched` if
    any rule is to look at it. `busy_ms` is the shard's, as of its last pair.
    """

    def __init__(self, name: WindowName, number: int, shard: Any, limits: WindowSettings) -> None:
        PooledWindow.__init__(self, name, number, limits, shard.width)
        self.shard, self.busy_ms, self.every = shard, shard.busy_ms, shard.settings.output.every
        self.is_watched = bool(rules_on(shard.settings, name))
        self.is_wanted, self.turns = is_wanted(shard.settings, name), Turns()
        self.is_idle = self.is_retired = False
        self.looked_at = self.held_at_look = self.corrections = 0
        self.look_gap = self.gap()

    def take(self, partition: int64_t, edit: EditPtr, now_ms: int64_t) -> None:
        """Apply an edit, and `look` or `send` if that is then due."""
        raise NotImplementedError

    def complete(self, reading: Reading) -> Reading:
        """Fill in the fields that are its kind's own."""
        raise NotImplementedError

    def gap(self) -> int:
        """How many pairs come between the last look and the next."""
        raise NotImplementedError

    def look(self, *, is_update: bool) -> Reading:
        was_corrected = self.corrections > self.pairs_seen - self.looked_at
        self.looked_at, self.held_at_look, self.corrections = self.pairs_seen, self.held, 0
        reading = self.send("corrections" if was_corrected else "pairs", is_update=is_update)
        self.look_gap = self.gap()
        return reading

    def send(
        self, event: Event | None = None, *, is_update: bool = False, fall: Fall | None = None
    ) -> Reading:
        reading: Reading = self.read(self.shard.now_ms)
        if is_update:
            self.unpublished, self.unsaved = False, True
        reading = self.complete(reading._replace(is_update=is_update, event=event, fall=fall))
        self.shard.on_reading(reading)
        return reading

    def is_left_behind(self) -> bool:
        """Whether other windows have had pairs for long, and it has had none.

        Its own labels may keep the group busy between batches of predictions.
        """
        if not self.name.has_pairs and (own := self.labelled()) and not own.is_left_behind():
            return False
        self.advance(self.shard.now_ms)
        usual_gap_ms = self.entry_span_ms() // max(1, self.held)
        limit_ms = idle_after_ms(self.shard.settings, is_empty=not self.held)
        return bool(
            self.shard.busy_ms - self.busy_ms > max(limit_ms, _IDLE_AFTER_GAPS * usual_gap_ms)
        )

    def labelled(self) -> Any:
        """The window that the same predictions enter with their labels, if it is open."""
        return self.shard.by_name.get(self.name._replace(kind="pairs"))

    def go_idle(self) -> None:
        self.is_idle = self.unsaved = True
        self.send("idle")

    def header(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in _STORED}
        return {**PooledWindow.header(self), **own, **self.turns.save()}

    def restore(self, header: dict[str, Any], changes: Iterable[bytes], now_ms: int) -> None:
        PooledWindow.restore(self, header, changes, now_ms)
        for name in _STORED:
            setattr(self, name, header[name])
        self.turns.restore(header)
        self.look_gap = self.gap()
