"""The watermark of a merge by time: how far it may go without its sources that are behind.

A record waits for each source whose time is before its own, but only until that source has passed
on all the input that there was when the record came. So a backlog is merged in time order, and a
source that keeps up with live input delays the others by one commit, whatever its times. No timer
is involved: a source that is down or behind holds the others for as long as that lasts.
"""

from collections import deque
from collections.abc import Callable, Iterable
from math import inf
from typing import Final, Generic, NamedTuple, TypeVar

Source = TypeVar("Source", int, tuple[int, str, int])  # the lesser wins a tie

_MOST_ARRIVALS: Final = 64


class _Arrival(NamedTuple, Generic[Source]):
    time_ms: int
    is_idle: Callable[[Source], bool]


class Watermark(Generic[Source]):
    """A merge's watermark. Ask for the `limit`, release, and then say what is `still_held`."""

    def __init__(self) -> None:
        self._arrivals: deque[_Arrival[Source]] = deque()  # each of a later time than the last

    def limit(
        self, newest_ms: int, times: Iterable[tuple[int, Source]], is_idle: Callable[[Source], bool]
    ) -> tuple[float, Source]:
        """The greatest (time, source) that may go, given the newest held and each source's time.

        `is_idle` tells whether a source has passed on the input that there is now. It is kept, and
        asked about that same input later.
        """
        arrivals, ordered = self._arrivals, sorted(times)
        if not arrivals or newest_ms > arrivals[-1].time_ms:
            if len(arrivals) == _MOST_ARRIVALS:
                arrivals.pop()  # its records wait with the new ones
            arrivals.append(_Arrival(newest_ms, is_idle))
        free = len(arrivals)  # how many of them wait for none of the sources so far
        for time_ms, source in ordered:
            if arrivals[free - 1].time_ms < time_ms:
                break
            if not is_idle(source):
                while free and not arrivals[free - 1].is_idle(source):
                    free -= 1
                if not free or arrivals[free - 1].time_ms < time_ms:
                    return time_ms, source
        free_ms = inf if free == len(arrivals) else arrivals[free - 1].time_ms
        return free_ms, max(source for _, source in ordered)

    def waits_for(self, times: Iterable[tuple[int, Source]]) -> list[Source]:
        """The sources that hold up the records that have waited longest."""
        if not self._arrivals:
            return []
        newest_ms, is_idle = self._arrivals[0]
        return [source for ms, source in times if ms <= newest_ms and not is_idle(source)]

    def still_held(self, oldest_ms: float) -> None:
        """Forget the records before this time, which have gone."""
        while self._arrivals and self._arrivals[0].time_ms < oldest_ms:
            self._arrivals.popleft()
