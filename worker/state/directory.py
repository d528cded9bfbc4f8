"""Claim a part of `state.dir`, so that several workers and groups can be given the same one.

<state.dir>/<group>/worker-0/partition-3/
"""

import fcntl
import re
import shutil
import time
from collections.abc import Collection
from contextlib import suppress
from itertools import count
from pathlib import Path
from threading import Thread
from typing import Final
from uuid import uuid4

from worker.state.errors import disk_errors

_KEEP_UNOWNED_SECONDS: Final = 3600


def group_directory(root: Path, group_id: str) -> Path:
    return root / re.sub(r"[^\w-]", "_", group_id)


class StateDirectory:
    """One worker's folder in `state.dir`, with a folder in it for each partition.

    It locks the first one that no live process holds. The lock dies with the process.
    """

    def __init__(self, root: Path, group_id: str) -> None:
        self._owned_at: dict[Path, float] = {}
        with disk_errors(root):
            for number in count():
                self.path = group_directory(root, group_id) / f"worker-{number}"
                self.path.mkdir(parents=True, exist_ok=True)
                self._lock = (self.path / "lock").open("a")
                try:
                    fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    return
                except BlockingIOError:
                    self._lock.close()

    def of(self, partition: int) -> Path:
        return self.path / f"partition-{partition}"

    def sweep(self, owned: Collection[int]) -> None:
        """Delete what is kept for partitions that have belonged to others for an hour.

        That can take seconds, so it is only renamed here, and a thread deletes it.
        """
        now = time.monotonic()
        self._owned_at |= {self.of(partition): now for partition in owned}
        for path in self.path.glob("partition-*"):
            if now - self._owned_at.setdefault(path, now) > _KEEP_UNOWNED_SECONDS:
                with suppress(OSError):
                    path.rename(self.path / f"discarded-{uuid4().hex}")
        for path in self.path.glob("discarded-*"):  # also any that a stop has left
            Thread(target=shutil.rmtree, args=(path, True), name="sweep", daemon=True).start()

    def close(self) -> None:
        self._lock.close()
