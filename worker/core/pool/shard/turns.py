# cython: auto_pickle=False
"""Turns: how the rules that take pairs one by one keep any one user from filling their view."""

from typing import Any

import cython
from cython.cimports.libc.stdint import uint32_t
from cython.cimports.libc.string import memmove
from cython.cimports.worker.core.pool.shard.turns import OTHERS
from cython.cimports.worker.core.windows.edits import PairPtr


class Turns:
    """The latest users to have had a turn. Each gets its next after 32 others of the same class."""

    def __init__(self) -> None:
        self.users: Any

    def admits(self, pair: PairPtr) -> cython.bint:
        """A pair that has no user always has a turn."""
        if not pair.user:
            return True
        latest: cython.pointer[uint32_t] = self.users[pair.label > 0]
        is_waiting: cython.bint = False
        at: cython.int
        for at in range(OTHERS):
            is_waiting |= latest[at] == pair.user
        if not is_waiting:
            memmove(cython.address(latest[1]), latest, 4 * (OTHERS - 1))
            latest[0] = pair.user
        return not is_waiting

    def save(self) -> dict[str, Any]:
        return {"turns": self.users} if self.users[0][0] or self.users[1][0] else {}

    def restore(self, header: dict[str, Any]) -> None:
        if "turns" in header:
            self.users = header["turns"]
