"""Simulated traffic through a worker's processors, which are reviewed all along the way."""

import math
import random
import uuid
from collections.abc import Callable
from dataclasses import dataclass

from tests.traffic import START
from worker.config import Settings
from worker.core.beginning import plan_beginning
from worker.core.findings.review import review
from worker.core.findings.statistics import Statistics
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION, Record, pack_route

MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000


@dataclass
class Traffic:
    """Healthy by default: a calibrated model, and labels within a day."""

    events: int = 4000
    days: float = 20
    positive_share: float = 0.3
    partitions: int = 1
    skipped_days: float = 0  # the group starts this far into the stream
    is_trimmed: bool = False  # whether it knows that, as retention has deleted the rest
    scored_share: float = 1
    only_positives: bool = False
    delay: Callable = lambda rng, positive: rng.uniform(0, DAY)
    score: Callable = lambda probability: probability
    route: Callable = lambda rng: b""
    users: int = 0
    label_id: Callable = lambda rng, event_id, positive: event_id
    arrival: Callable = lambda record: record.time_ms
    censored_above: float = 1
    restored_at: float = 1  # the share of the records after which the statistics start afresh

    def records(self, seed):
        """(partition, record), in the order of their arrival."""
        rng, made = random.Random(seed), []
        prior = math.log(self.positive_share / (1 - self.positive_share))
        for n in range(self.events):
            time = START + int(rng.uniform(0, self.days * DAY))
            event_id = str(uuid.UUID(int=rng.getrandbits(128))).encode()
            positive = rng.random() < self.positive_share
            probability = 1 / (1 + math.exp(-prior - 1.5 * rng.gauss(1.5 * positive - 0.75, 1)))
            halves = []
            if rng.random() < self.scored_share:
                fields = {"score": self.score(probability), "route": self.route(rng)}
                fields["user"] = self.users and 1 + n % self.users
                fields["is_censored"] = probability > self.censored_above
                halves.append(Record(PREDICTION, n, time, event_id, **fields))
            if positive or not self.only_positives:
                time += int(self.delay(rng, positive))
                event_id = self.label_id(rng, event_id, positive)
                halves.append(Record(LABEL, n, time, event_id, positive=positive))
            made += [(n % self.partitions, half) for half in halves]
        read = range(START + int(self.skipped_days * DAY), START + int(self.days * DAY))
        return sorted(
            (it for it in made if it[1].time_ms in read), key=lambda it: self.arrival(it[1])
        )


def by_country(*countries, models=("default",)):
    return lambda rng: pack_route(rng.choice(models), {"country": rng.choice(countries)})


def findings_of(traffic, seed=0, looks=40, **tables):
    """The last finding of each kind."""
    settings = Settings.model_validate(tables)
    processors = [Processor(settings, number) for number in range(traffic.partitions)]
    if traffic.is_trimmed:
        start_ms = START + int(traffic.skipped_days * DAY)
        for processor in processors:
            processor.beginning = plan_beginning(settings.join, [start_ms] * 2, start_ms)
    records, found = traffic.records(seed), {}
    # Early looks are close together, because little data is the likeliest to mislead.
    cuts = [len(records) * look**2 // looks**2 for look in range(looks + 1)]
    for look in range(looks):
        batches = [[] for _ in processors]
        for partition, record in records[cuts[look] : cuts[look + 1]]:
            batches[partition].append(record)
        for processor, batch in zip(processors, batches, strict=True):
            if cuts[look - 1] < traffic.restored_at * len(records) <= cuts[look]:
                processor.statistics = Statistics(settings, processor.coverage)
            processor.take(batch)
            processor.publish_changed()
            processor.drain()
        found |= {it.kind: it for it in review(settings, processors, ongoing=True)}
    for finding in found.values():
        assert finding.setting in f"{finding.text} {finding.advice}"
    return found
