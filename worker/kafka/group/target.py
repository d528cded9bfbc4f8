"""A member's target: the partitions that the coordinator means it to have.

The admin client's call for this can abort its process when the coordinator moves, which is just
when it is needed. So this module is run as a process of its own.
"""

import os
import pickle
import resource
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Final

import orjson

from worker.config import Settings
from worker.kafka.clients import ATTEMPT_S, connect
from worker.kafka.offsets import TopicPartition

_TIMEOUT_S: Final = 10

Target = Future[set[TopicPartition]]


def ask_for_target(settings: Settings, member_id: str | None) -> Target:
    """It fails if there is no answer, or if the group has no such member."""

    def ask() -> set[TopicPartition]:
        answer = subprocess.check_output(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps((settings, member_id)),
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stderr=subprocess.DEVNULL,
            timeout=_TIMEOUT_S,
        )
        return {TopicPartition(*it) for it in orjson.loads(answer.splitlines()[-1])}

    return ThreadPoolExecutor(1).submit(ask)


def _answer() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    settings, member_id = pickle.load(sys.stdin.buffer)
    admin, group_id = connect(settings), settings.kafka.group_id
    group = admin.describe_consumer_groups([group_id], request_timeout=ATTEMPT_S)[group_id].result()
    (own,) = (it.target_assignment for it in group.members if it.member_id == member_id)
    print(orjson.dumps([(it.topic, it.partition) for it in own.topic_partitions]).decode())


if __name__ == "__main__":
    _answer()
