"""A deployment with `join.repartition`, whose inputs need not be co-partitioned."""

import random
from zlib import crc32

from confluent_kafka import consistent, murmur2

from tests import traffic
from tests.integration.harness import Deployment
from tests.oracle import interleave, usual_spelling

SIDES = "predictions", "labels"


def by_java(id, partitions):
    return murmur2(id.encode(), partitions)


def by_librdkafka(id, partitions):
    return consistent(id.encode(), partitions)


def at_random(seed):
    rng = random.Random(seed)
    return lambda _, partitions: rng.randrange(partitions)


class ScatteredDeployment(Deployment):
    """A source is one partition of an input. Lists of sources are in the order that wins ties."""

    def create_inputs(self, counts=(3, 2)):
        self.config["join"]["repartition"] = True
        self.counts = dict(zip(SIDES, counts, strict=True))
        self.partitions = max(counts)
        for side, count in self.counts.items():
            self.cluster.create(self.topic(side), count)
        self.cluster.create(self.topic("updates"), 1)

    def grow(self, side, count):
        self.cluster.grow(self.topic(side), count)
        self.counts[side] = count

    def joined_in(self, id):
        return crc32(usual_spelling(id).encode()) % self.partitions

    def ids_joined_in(self, partition):
        ids = (f"joined-{serial}" for serial in self._serials)
        return (id for id in ids if self.joined_in(id) == partition)

    def stages(self):
        return [*super().stages(), (self.topic("shuffle"),)]

    def places(self):
        return [(side, n) for side, count in self.counts.items() for n in range(count)]

    def spread(self, predictions, labels, placers=(by_java, by_librdkafka)):
        """The sources, as producers with these partitioners would fill them."""
        sources = {place: [] for place in self.places()}
        for side, records, placer in zip(SIDES, (predictions, labels), placers, strict=True):
            for number, record in enumerate(records):
                id = getattr(record, "id", str(number))
                sources[side, placer(id, self.counts[side])].append(record)
        return list(sources.values())

    def send_sources(self, sources, keyed=True):
        places = self.places()
        for (side, partition), records in zip(places, sources, strict=True):
            messages = self.messages(side, partition, records)
            self.cluster.produce(m if keyed else m | {"key": None} for m in messages)
        self.expect(sources)

    def expect(self, sources):
        """The workers are to take these next."""
        places = self.places()
        for number, record in interleave(sources):
            spread = self.joined_in(record.id) if hasattr(record, "id") else places[number][1]
            self.taken[spread % self.partitions].append(record)

    def send_messy(self, events, **options):
        """As many events for each partition, with about as many within `max_delay`."""
        options = {"start": self.time, "gap": 250, **options}
        sides = traffic.messy(events * self.partitions, self.rules, **options)
        self.send_sources(self.spread(*sides))

    def progress(self):
        return dict(enumerate(self.cluster.committed(self.group, self.topic("shuffle"))))

    def wait_until_read(self):
        def is_joined():
            return list(self.progress().values()) == self.cluster.ends(self.topic("shuffle"))

        super().wait_until_read()
        self.wait_until(is_joined, "the shuffled records to be joined")
