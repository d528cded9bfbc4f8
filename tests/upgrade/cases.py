"""The groups that are upgraded. Each has two partitions, two models and a segment."""

from dataclasses import replace
from typing import NamedTuple

from tests.integration.harness import RULES, Deployment
from tests.integration.scattered import SIDES, ScatteredDeployment
from tests.upgrade.snapshot import STORED

RELEASE = "5013994"
PARTITIONS = 2
INPUT_PARTITIONS = [(side, number) for side in SIDES for number in range(PARTITIONS)]

# One stream is cut into five parts. Each has a list of records for each input partition.
CHECKPOINTED = 0  # the release has it in RocksDB
JOURNALLED = 1  # the release committed it, and was killed before a checkpoint
IN_FLIGHT = 2  # unread, or with repartition, in the shuffle topic
UPGRADED = 3
RESTARTED = 4


class Case(NamedTuple):
    name: str
    repartition: bool
    rules: dict

    @property
    def archive(self):
        return STORED / f"{RELEASE}-{self.name}.tar.xz"

    def deploy(self, servers, directory):
        """Stored state names its topics, so a case always has the same group."""
        kind = ScatteredDeployment if self.repartition else Deployment
        deployment = kind(servers, directory, group=f"upgrade-{self.name}-group")
        deployment.rules = replace(RULES, size=60, **self.rules)
        deployment.read_routes()
        deployment.create_inputs((PARTITIONS, PARTITIONS) if self.repartition else PARTITIONS)
        return deployment


CASES = [
    Case("direct", False, {}),
    Case("direct-settle", False, {"settle": True}),
    Case("repartition", True, {}),
    Case("repartition-negative", True, {"on_timeout": "negative"}),
]


def send(deployment, part):
    for (side, partition), records in zip(INPUT_PARTITIONS, part, strict=True):
        deployment.cluster.produce(deployment.messages(side, partition, records))
