"""Drive the core and the oracle with the same records, and require the same answers."""

from tests import audit, traffic
from tests.oracle import Ignored, Label, Oracle, Prediction
from worker.config import Settings
from worker.core import record as records
from worker.core.processor import Processor
from worker.core.record import DeadLetter, Record, pack_route


def settings_of(rules, **sections):
    return Settings.model_validate(traffic.config_of(rules) | sections)


def decoded(record, offset=0):
    """One of the oracle's records as the decoder would give it."""
    match record:
        case Prediction():
            return Record(
                records.PREDICTION,
                offset,
                record.time,
                record.id.encode(),
                score=record.score,
                weight=record.weight,
                route=pack_route(record.model, dict(record.segments)),
            )
        case Label():
            id = record.id.encode()
            return Record(records.LABEL, offset, record.time, id, positive=record.positive)
        case Ignored():
            return Record(getattr(records, (record.reason or "ignored").upper()), offset)
    letter = DeadLetter("unusable", "topic", 0, offset, value=record.value)
    return Record(records.DEAD_LETTER, offset, dead_letter=letter)


class CheckedTask:
    """A processor whose every output is compared with the oracle's as it comes."""

    def __init__(self, rules, processor=None):
        self.processor = processor or Processor(settings_of(rules), 0)
        self.oracle = Oracle(rules)
        self.updates = []
        self.retired = []
        self.dead_letters = []

    @property
    def counts(self):
        """The counters that are not zero."""
        return {name: value for name, value in self.processor.counts().items() if value}

    def take(self, *batch):
        self.processor.take([decoded(record) for record in batch])
        self.oracle.take(*batch)
        return self._compare()

    def publish_changed(self):
        self.processor.publish_changed()
        self.oracle.publish_changed()
        return self._compare()

    def expire_all(self):
        self.processor.expire_all()
        self.oracle.expire_all()
        return self._compare()

    def latest(self, model="default", **segment):
        """A window's update as of now."""
        self.publish_changed()
        return [u for u in self.updates if (u["model"], u["segment"]) == (model, segment)][-1]

    def _compare(self):
        output = self.processor.drain()
        retired = {name[:2] for name in output.retired}  # as the oracle names them
        actual, expected = audit.by_window(output.updates), audit.by_window(self.oracle.updates)
        for name in actual.keys() | expected.keys():
            for ours, theirs in zip(actual[name], expected[name], strict=False):
                audit.check_update(ours, theirs, self.oracle.rules)
            assert len(actual[name]) == len(expected[name]), f"updates of {name}"
        self.oracle.updates.clear()
        # A window that retires and comes back within one batch needs no tombstone.
        gone = set(self.oracle.retired) - self.oracle.windows.keys()
        assert gone <= retired <= set(self.oracle.retired)
        for name in self.oracle.windows.keys() & retired:
            assert self.oracle.windows[name].sequence == 0, f"a tombstone hides {name}"
        self.oracle.retired.clear()
        self.updates += output.updates
        self.retired += output.retired
        self.dead_letters += output.dead_letters
        counts = self.processor.counts(), self.oracle.counts
        assert counts[0] == counts[1], counts
        assert len(self.dead_letters) == self.oracle.counts["dead_letters"]
        assert {name[:2] for name in self.processor.windows()} == set(self.oracle.windows)
        return self
