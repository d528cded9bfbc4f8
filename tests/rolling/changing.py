"""The oracle for a partition whose settings change, as the manual's "Changing the config" says."""

from collections import defaultdict

from tests.oracle import Label, Oracle, Prediction


class ChangingOracle(Oracle):
    """It takes up `changes[n]` after its first n records. What has left a window stays out."""

    def __init__(self, rules, partition, changes):
        super().__init__(rules, partition)
        self._changes, self._taken = changes, 0
        self._floors = defaultdict(int)  # by the identity of a window

    def take(self, *records):
        for record in records:
            if rules := self._changes.get(self._taken):
                self._floors |= {id(it): self._first_held(it) for it in self.windows.values()}
                self.rules = rules
                self._expire(self._horizon(Prediction), self._horizon(Label))
            self._taken += 1
            super().take(record)
        return self

    def is_waiting(self, id):
        """Whether a prediction is remembered, so that its label counts whatever the sample."""
        return id in self._events and bool(self._events[id].predictions)

    def held(self):
        """For each window, the range of the pairs that it holds."""
        return {
            name: range(self._first_held(window), len(window.pairs))
            for name, window in self.windows.items()
        }

    def _first_held(self, window):
        return max(self._floors[id(window)], super()._first_held(window))
