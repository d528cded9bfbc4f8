"""The groups that are upgraded. Each has two partitions, two models and a segment."""

from dataclasses import replace
from typing import NamedTuple

from tests.integration.harness import RULES, Deployment
from tests.integration.scattered import SIDES, ScatteredDeployment
from tests.upgrade.snapshot import STORED

RELEASES = {1: "5013994", 2: "6dc763a"}  # the commit of each format
PARTITIONS = 2
INPUT_PARTITIONS = [(side, number) for side in SIDES for number in range(PARTITIONS)]

# One stream is cut into five parts. Each has a list of records for each input partition.
CHECKPOINTED = 0  # the release has it in its state directory
JOURNALLED = 1  # the release committed it, and was killed before a checkpoint
IN_FLIGHT = 2  # unread, or with repartition, in the shuffle topic
UPGRADED = 3
RESTARTED = 4


class Case(NamedTuple):
    format: int
    name: str
    repartition: bool
    rules: dict
    has_all_spellings: bool = False  # or its UUIDs differ only in case

    @property
    def archive(self):
        return STORED / f"{RELEASES[self.format]}-{self.name}.tar.xz"

    def deploy(self, servers, directory):
        """Stored state names its topics, so a case always has the same group."""
        kind = ScatteredDeployment if self.repartition else Deployment
        name = self.name if self.format == 1 else f"{self.format}-{self.name}"
        deployment = kind(servers, directory, group=f"upgrade-{name}-group")
        deployment.rules = replace(RULES, size=60, **self.rules)
        deployment.read_routes()
        deployment.create_inputs((PARTITIONS, PARTITIONS) if self.repartition else PARTITIONS)
        return deployment


CASES = [
    Case(1, "direct", False, {}),
    Case(1, "direct-settle", False, {"settle": True}),
    Case(1, "repartition", True, {}),
    Case(1, "repartition-negative", True, {"on_timeout": "negative"}),
    Case(2, "direct-forecast", False, {"forecast": 50}),
    Case(2, "repartition-negative", True, {"on_timeout": "negative", "max_future": 0}),
    Case(2, "repartition-spellings", True, {}, has_all_spellings=True),
]


def send(deployment, part):
    for (side, partition), records in zip(INPUT_PARTITIONS, part, strict=True):
        deployment.cluster.produce(deployment.messages(side, partition, records))
