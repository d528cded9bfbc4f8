"""What the findings need to know of one partition's records."""

from worker.core.record import Record


class Statistics:
    def __init__(self) -> None:
        self.records = 0

    def observe(self, records: list[Record]) -> None:
        """Called with every batch, before the join takes it."""
        self.records += len(records)
