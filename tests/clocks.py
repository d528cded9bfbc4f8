"""Clocks with which a test need not sleep."""

import threading
import time

from worker.clock import Clock


class ManualClock(Clock):
    """For one thread. It moves only when that sleeps."""

    def __init__(self):
        self._now = 0.0

    def now(self):
        return self._now

    def sleep(self, seconds, until=None):
        self._now += seconds


class SkippingClock(Clock):
    """For this thread and those that start later. When all sleep, it skips to the first to wake.

    Otherwise it runs as the system's does, so a thread that works or waits for a lock has its time.
    """

    GLANCE_S = 0.002  # nothing tells a sleeper that a thread has ended, or that its event is set

    def __init__(self):
        self._strangers = set(threading.enumerate()) - {threading.current_thread()}
        self._skipped = 0.0
        self._sleepers = {}  # by thread: when it wakes, and the event that wakes it sooner
        self._changed = threading.Condition()

    def now(self):
        return time.monotonic() + self._skipped

    def epoch_ms(self):
        return super().epoch_ms() + int(self._skipped * 1e3)

    def sleep(self, seconds, until=None):
        me = threading.current_thread()
        with self._changed:
            self._sleepers[me] = self.now() + seconds, until
            try:
                while self._is_asleep(me):
                    if all(map(self._is_asleep, set(threading.enumerate()) - self._strangers)):
                        first = min(due for due, _ in self._sleepers.values())
                        self._skipped += max(0, first - self.now())
                        self._changed.notify_all()
                    else:
                        self._changed.wait(self.GLANCE_S)
            finally:
                del self._sleepers[me]

    def _is_asleep(self, thread):
        due, until = self._sleepers.get(thread, (0, None))
        return self.now() < due and not (until and until.is_set())
