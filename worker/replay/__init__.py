"""The worker's join and windows on files: bytes -> table -> records -> core -> updates."""

from worker.replay.scored import ScoredRow, read_scored

__all__ = ["ScoredRow", "read_scored"]
