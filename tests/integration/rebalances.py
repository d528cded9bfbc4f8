"""What the workers' logs and the journal tell of a rebalance."""

from collections import Counter

KEPT = "kept through a rebalance"


def counts(worker, event):
    """How often it has logged this of each partition."""
    return Counter(entry["partition"] for entry in worker.events(event))


def written_by_both(group):
    """The partitions of the journal that two workers have committed to."""
    signed = (it for it in group.read("journal") if it.headers())
    writers = {(it.partition(), it.headers()[0][1].split()[0]) for it in signed}
    return [n for n, count in Counter(n for n, _ in writers).items() if count == 2]
